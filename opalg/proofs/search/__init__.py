"""The searches for proofs and counterexamples. A fault here can only lose a verdict."""
