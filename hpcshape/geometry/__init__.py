"""Simplex meshes and the level set on them, in a numbering that ignores the ranks."""
