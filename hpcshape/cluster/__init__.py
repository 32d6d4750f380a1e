"""Batch scripts for SLURM, and campaigns of many runs on Dask."""
