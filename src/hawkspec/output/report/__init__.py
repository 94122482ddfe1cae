"""Plots and the HTML page. Only this package imports matplotlib."""
