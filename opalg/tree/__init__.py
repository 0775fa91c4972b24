"""The tree that an operator becomes, and the passes over it. Each has its cases in one file."""
