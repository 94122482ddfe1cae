"""FFT plans, and the vector steps between transforms."""
