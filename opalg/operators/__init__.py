"""The public operators. Each has its formula and its data, and says which node it is."""
