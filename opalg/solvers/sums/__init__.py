"""The entry point that minimises a sum of convex terms."""
