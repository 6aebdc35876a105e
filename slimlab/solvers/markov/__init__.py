"""What is known of a generator: its rates, good bases for it, and signs of stationarity."""
