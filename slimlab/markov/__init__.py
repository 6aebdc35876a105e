"""Master equations, built on the core: processes, questions, and a solver for each problem."""
