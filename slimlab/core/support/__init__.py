"""Helpers that know nothing of tensor trains."""
