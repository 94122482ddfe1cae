"""From a covariance to a kernel, with its errors and its diagnostics."""
