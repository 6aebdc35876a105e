"""Time schemes, the control of their steps, and the record of a run."""
