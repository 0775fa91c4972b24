"""Longer steps: onto cuts, by Anderson mixing, and to circumcentres."""
