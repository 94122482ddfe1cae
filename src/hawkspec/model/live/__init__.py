"""A model in a live loop: its present state, and what is to come."""
