"""The regression gate: the asv benchmarks, timed in pairs on two versions."""
