"""Operators: maps that report their own decrease, and the algebra that combines them."""
