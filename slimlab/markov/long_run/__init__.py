"""The sweeps and exact solves behind stationary states, waiting times and leading modes."""
