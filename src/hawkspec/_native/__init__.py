"""Numba kernels and FFTW plans: arrays in, arrays out, no checks, no imports from above."""
