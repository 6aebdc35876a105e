"""What several test files, the benchmarks and the scripts in docs share."""
