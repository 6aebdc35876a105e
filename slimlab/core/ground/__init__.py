"""The search for a ground state: the descent from one start, and the choice of starts."""
