"""Thinning, and its random numbers."""
