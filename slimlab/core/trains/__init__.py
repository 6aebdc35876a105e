"""Tensors and operators in the TT format (Section 2.1), and algorithms on their cores."""
