"""Tick files in; saved results and tables out. Only reading ticks imports pyarrow."""
