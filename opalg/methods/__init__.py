"""Named methods, and functions that choose a method for a problem."""
