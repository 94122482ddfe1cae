"""How far an estimate can be trusted: errors, tests and warnings."""
