"""Sets, each known through its projection."""
