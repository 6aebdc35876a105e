"""Reactions, their jumps and their generator (Algorithm 2), and events."""
