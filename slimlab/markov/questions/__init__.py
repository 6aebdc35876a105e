"""What can be asked of a distribution, and how far the answers of two of them differ."""
