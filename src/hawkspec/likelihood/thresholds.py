"""What counts as clear, or as large enough to matter, wherever a likelihood is judged."""

# Standard errors to either side of a value that make its usual interval, of about 95%.
INTERVAL_SIGMAS = 2.0
MATERIAL_RATIO = 0.05  # In a branching ratio. A choice: less would not be worth a user's attention.
MATERIAL_MASS = 0.02  # The same in one norm, or in one row of them, of which a ratio has several.
# The share of a component's events that a start may give to excitation. A choice: the rest keeps
# its baseline well off zero.
MOST_EXPLAINED = 0.95
