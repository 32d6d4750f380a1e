"""Checks that a valid job's random quantities suit its correlations and probabilities."""

from math import prod

from hpcshape.job.correlations import correlation_mistakes
from hpcshape.job.distributions import with_tables
from hpcshape.job.files import Files
from hpcshape.job.limits import MOST_PROBABLE
from hpcshape.job.messages import Mistake
from hpcshape.job.schema import Job
from hpcshape.job.table_columns import WEIGHT
from hpcshape.job.values import is_random

MOST_COMBINATIONS = 2**20
"""Of the rows of several load tables. More are sampled, and not all solved."""


def random_mistakes(job: Job, files: Files) -> list[Mistake]:
    laws = with_tables(job.quantities(), files.contents)
    others = [key for key, law in laws.items() if is_random(law) and key[:6] != "table."]
    tables = {load.table for load in job.load if load.table}
    counts = [int((files.contents[table][WEIGHT] > 0).sum()) for table in tables]
    reason = ""
    if others:
        reason = f"{others[0]} is random too"
    elif prod(counts) > max(MOST_COMBINATIONS, *counts, 0):
        reason = f"the tables' rows make over {MOST_COMBINATIONS:,} combinations"
    advice = f"1 asks for every row of a load table, but {reason}; use {MOST_PROBABLE} or less"
    return correlation_mistakes(laws, job.correlation) + [
        Mistake(f"limit.{index}.probability", advice)
        for index, limit in enumerate(job.limit)
        if reason and limit.probability == 1
    ]
