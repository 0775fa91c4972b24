"""Proofs in words and in LaTeX."""
