"""Whole estimates in compiled code, on buffers that are laid out once."""
