"""Estimates inside a loop or on a sliding window, and compiling ahead of them."""
