"""From tick files to realizations: formats, times, vendors, selection, then assembly."""
