"""Reactions, systems and their generators, and events."""
