"""The alternating sweep: its contractions, local solves and residuals."""
