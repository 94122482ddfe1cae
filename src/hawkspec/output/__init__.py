"""Printouts, plots, reports, tables and saved files. Results reach it through `_support.door`."""
