"""A model's state as time passes, which simulation and likelihood share."""
