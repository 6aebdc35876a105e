"""Tensor trains, their quantised form, and the SLIM decomposition."""
