"""Hawkes models: kernels, simulation, exact covariance, likelihood."""
