"""Searches for nearby points."""

from scipy.spatial import KDTree

from hpcshape.arrays import Floats


def search_tree(points: Floats) -> KDTree:
    # A balanced tree splits at the float next to a median of 0. Firedrake's kernels make the
    # processor round that one to 0, and building the tree then never ends.
    return KDTree(points, balanced_tree=False)
