"""Which columns and rows hold the events."""
