"""From a covariance's values to a kernel's. `dispatch` chooses the solver."""
