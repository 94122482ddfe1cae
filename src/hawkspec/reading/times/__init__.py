"""From columns to instants."""
