"""Smooth curves and parametric forms through an estimated kernel."""
