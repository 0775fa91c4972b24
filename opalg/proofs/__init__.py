"""Proving and refuting methods. ``search/`` finds, ``trusted/`` decides, and ``text/`` tells."""
