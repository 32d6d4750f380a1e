"""A job bound to its mesh: loads, materials, and the solves of a batch of samples."""
