"""Markov jump processes: their reactions, their observables, and two independent solutions."""
