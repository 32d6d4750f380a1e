"""Finite elements: the only package that uses Firedrake and PETSc."""
