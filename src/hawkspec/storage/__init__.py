"""Results and events to files, and saved results back."""
