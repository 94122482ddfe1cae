"""Threads, executors and forks, and how their work is stopped."""
