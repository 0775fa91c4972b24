"""The entry points. Each takes its input, lists routes from cheap to dear, and has them checked."""
