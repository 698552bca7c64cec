"""Random paths of the noise in cumulative demand.

The model fixes each period's distribution and says nothing of how periods are linked. The mean profit does not
depend on the link; its quantiles do.
"""

from collections.abc import Iterator

import numpy as np
from scipy.special import ndtr

from goodstock.models.case import Case
from goodstock.models.noise import Family
from goodstock.models.noise.continuous import Normal
from goodstock.models.noise.discrete import Poisson, Scenarios
from goodstock.models.types import Floats

_ACROSS = " Products are independent, but those with scenarios follow whole paths, drawn together."
LINKS = {
    "independent": "Each period adds a fresh surprise to the cumulative demand so far: exactly so for normal and "
    "Poisson demand, and through a Gaussian copula for other families." + _ACROSS,
    "persistent": "A product's demand stays at one quantile through all periods." + _ACROSS,
}


class Draws:
    def __init__(self, case: Case, link: str) -> None:
        self.case, self.fresh, (count, periods) = case, link == "independent", case.shape
        self.noise = [case.noise.take(np.arange(count) * periods + t) for t in range(periods)]
        spread = case.noise.spread
        before = np.hstack([np.zeros((count, 1)), spread[:, :-1]])
        wider = np.maximum(before, spread)
        #: The correlation of each period's normal score with the last one's.
        self.carried = np.divide(np.minimum(before, spread), wider, out=np.zeros(case.shape), where=wider > 0)
        if not self.fresh:
            self.carried[:, 1:] = 1

    def paths(self, runs: int, rng: np.random.Generator) -> Iterator[Floats]:
        """The noise [run, product] of each period in turn."""
        shape = (runs, self.case.shape[0])
        scores, counts, luck = np.zeros(shape), np.zeros(shape), rng.random(runs)
        for t, noise in enumerate(self.noise):
            carried = self.carried[:, t]
            scores = carried * scores + np.sqrt(1 - carried**2) * rng.standard_normal(shape)
            drawn = np.empty(shape)
            for products, family in noise.groups:
                if isinstance(family, Poisson) and self.fresh:
                    counts[:, products] += rng.poisson(self.case.base_demand[products, t], (runs, len(products)))
                    drawn[:, products] = counts[:, products] - family.mean
                else:
                    drawn[:, products] = _value(family, scores[:, products], luck)
            yield drawn


def _value(family: Family, scores: Floats, luck: Floats) -> Floats:
    if isinstance(family, Normal):
        return family.spread * scores
    if isinstance(family, Scenarios):
        listed = np.argsort(family.paths, axis=1)
        values, chances = (np.take_along_axis(table, listed, 1) for table in (family.values, family.chances))
        ends = np.cumsum(chances, axis=1)[:, :-1]
        return np.column_stack(
            [row[np.searchsorted(end, luck, "right")] for row, end in zip(values, ends, strict=True)]
        )
    return family.quantile(np.clip(ndtr(scores), 1e-16, 1 - 1e-16))
