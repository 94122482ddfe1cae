"""How kernels are compiled, and their cache on disk."""
