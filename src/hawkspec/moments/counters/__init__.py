"""Running counts of lagged pairs, for arrays, files and live streams."""
