"""From stamps to centred counts of lagged pairs."""
