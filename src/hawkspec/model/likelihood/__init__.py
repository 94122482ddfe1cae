"""A model judged on observed events."""
