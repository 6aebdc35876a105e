"""What users store: model files, saved results and CSV tables."""
