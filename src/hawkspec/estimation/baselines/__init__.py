"""Removing a baseline that varies from the covariance."""
