"""The functions that the student writes, called pieces: their checks, and putting them together."""
