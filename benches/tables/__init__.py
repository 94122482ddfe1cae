"""The tables of docs/benchmarks.md. Run as ``python -m benches.tables [TABLE...]``."""
