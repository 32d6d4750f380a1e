"""The optimisation loop, as a sequence of immutable states."""
