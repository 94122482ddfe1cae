"""Maximum likelihood from a starting model, in time linear in the number of events."""
