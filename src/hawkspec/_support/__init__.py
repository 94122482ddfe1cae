"""What every layer needs, and nothing about Hawkes processes."""
