"""Who excites whom: regressions of each component on traces of the others' past."""
