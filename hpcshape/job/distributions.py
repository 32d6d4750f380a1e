"""From standard normal values to those of a random quantity."""

from collections.abc import Mapping
from typing import Annotated

import numpy as np
from pydantic import ConfigDict, SkipValidation
from scipy.special import ndtr, ndtri

from hpcshape.arrays import Floats
from hpcshape.job.quantiles import Quantiles
from hpcshape.job.references import is_reference
from hpcshape.job.values import Random


class Tabulated(Random):
    """A random quantity with the table of a distribution of the user's own."""

    table: Annotated[Quantiles, SkipValidation]
    model_config = ConfigDict(arbitrary_types_allowed=True)


def with_tables(
    laws: Mapping[str, float | Random], tables: Mapping[str, Quantiles]
) -> dict[str, float | Random]:
    """The quantities as `from_normal` takes them. `tables` are by reference."""
    return {
        key: Tabulated(**dict(law), table=tables[law.distribution])
        if isinstance(law, Random) and is_reference(law.distribution)
        else law
        for key, law in laws.items()
    }


def from_normal(law: Random, gaussian: Floats, variance: Floats | float = 1.0) -> Floats:
    """`variance` is that of the normal values. It is under 1 for a truncated field."""
    if isinstance(law, Tabulated):
        return np.interp(gaussian, law.table["normals"], law.table["values"])
    assert not is_reference(law.distribution), "with_tables comes first"
    match law.distribution:
        case "lognormal":
            spread = np.sqrt(np.log1p((law.std / law.mean) ** 2))
            # With the variance that was kept, the mean is exact everywhere.
            return law.mean * np.exp(spread * gaussian - spread**2 * variance / 2)
        case "uniform":
            return law.mean + np.sqrt(3) * law.std * (2 * ndtr(gaussian) - 1)
        case "truncated_normal":
            low, high = ndtr((np.array(law.limits) - law.mean) / law.std)
            shares = (low + (high - low) * ndtr(gaussian)).clip(1e-300, 1 - 1e-16)
            return law.mean + law.std * ndtri(shares)
    return law.mean + law.std * gaussian
