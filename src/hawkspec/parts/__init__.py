"""What models and estimates are made of: kernels, baselines, factors and their errors."""
