"""The body-fitted part: its mesh, its solves and its stresses."""
