"""The step and the maximum lag, chosen from a pilot estimate on the log grid."""
