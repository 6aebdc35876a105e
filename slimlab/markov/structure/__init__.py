"""What can be read from a generator: its rates, local terms, jumps and closed classes."""
