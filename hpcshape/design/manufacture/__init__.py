"""The processes of the shop, one in each file. `rules.py` applies those of a job."""
