"""Realizations, their clocks and their bins."""
