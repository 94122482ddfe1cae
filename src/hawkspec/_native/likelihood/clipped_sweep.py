"""`sweep`, by the name of its branch for kernels that inhibit."""

from hawkspec._native.likelihood.sweep import sweep

clipped_sweep = sweep
