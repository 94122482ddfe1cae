"""The likelihood: its maximum over any basis, and a given model judged on observed events."""
