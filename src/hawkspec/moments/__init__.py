"""Second moments: from events to the lagged covariance."""
