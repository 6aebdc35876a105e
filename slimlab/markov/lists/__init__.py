"""The master equation on a list of states: those that can be reached, or that carry probability."""
