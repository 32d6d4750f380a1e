"""A run in its folder: finding where it stands, driving it, and delivering its results."""
