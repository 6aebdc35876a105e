"""Steppers, the choice of their steps and ranks, and the record of a run."""
