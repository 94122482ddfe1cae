"""From selected rows to realizations: time order, days, ties and mid prices."""
