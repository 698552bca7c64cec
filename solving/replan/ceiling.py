"""The program whose bound is above the mean profit of every way of re-planning. docs/model.md gives the argument."""

from dataclasses import fields, replace
from functools import cached_property, partial
from typing import TYPE_CHECKING

import numpy as np

from goodstock.decomposition.dynamic.advertising import chooses_advertising
from goodstock.models.case import Case
from goodstock.models.case.limits import service_stock
from goodstock.models.types import Ints, Mask
from goodstock.models.windows import last_reviews, window_starts
from goodstock.solving.extension import Extension, apply_extension
from goodstock.solving.job import Job
from goodstock.solving.replan.reach import with_room_to_store, without_stock_limits

if TYPE_CHECKING:
    from goodstock.models.program.model import Model

#: The rows that tighten the bound for lost sales go through the Pyomo model, so only up to this many product-periods.
_MOST_CELLS = 1_500
_FRACTILES = (0.1, 0.3, 0.45, 0.6, 0.7, 0.78, 0.85, 0.9, 0.93, 0.96, 0.98, 0.992)


class _OneStock(Case):
    """A review can take back what was put on sale and not sold, which the two stocks of `kept_back.py` rule out."""

    @cached_property
    def keeps_back(self) -> Mask:
        assert self.surprises is not None
        return np.asarray(self.drawn_on & ~self.never_sold & ~self.surprises.variance.any(axis=1))


def last_reaction(case: Case) -> Ints:
    """The last review that can still move each period's stock.

    Advertising acts at once, inside a lead time. So do a write-off, and the making of what a component goes into.
    """
    at_once = chooses_advertising(case) | case.perishable
    at_once[case.bom.component] = True
    return last_reviews(case, np.where(at_once, 0, case.lead_time))


def bounding_case(case: Case, keep_limits: bool = True) -> Case:
    """The case itself, where the program of a review is such a program."""
    surprises = case.surprises
    assert surprises is not None
    period, planned = np.arange(case.shape[1]), window_starts(case, case.lead_time)
    reacting, uncertain = last_reaction(case), surprises.variance.any(axis=1)
    # A shorter window is always valid, and one period's noise is always exact.
    first = np.where((surprises.stable & ~case.lost)[:, None], reacting, period)
    differs = uncertain & (first != planned).any(axis=1)
    if not keep_limits:
        case = with_room_to_store(without_stock_limits(case))
    if (case.keeps_back & uncertain).any():
        case = _OneStock(**{part.name: getattr(case, part.name) for part in fields(case)})
    if not differs.any():
        return case
    # A service level is kept at a review as a least stock, which then holds on average too.
    waits = ~case.lost[:, None]
    least = np.maximum(case.min_stock, np.where(waits, service_stock(case, surprises.summed(reacting)), -np.inf))
    shorter = case._derive(noise=surprises.summed(first), min_stock=least, service_level=case.service_level * ~waits)
    # Lost sales over a longer window are planned by an estimate, so limits on them are kept only roughly.
    return without_stock_limits(shorter, differs & case.lost)


def _long_windows(case: Case) -> Mask:
    assert case.surprises is not None
    exact = case.lost & case.surprises.stable & case.surprises.variance.any(axis=1)
    return exact[:, None] & (last_reaction(case) < np.arange(case.shape[1]))


def _add_window_rows(model: "Model", case: Case, theirs: Extension | None) -> None:
    """With W the sales lost in a window and I the stock at its end, W >= L(I - W), here by its tangents."""
    import pyomo.core as pyo  # The model has loaded it.

    assert case.surprises is not None
    if theirs is not None:
        apply_extension(theirs, model, case)
    first = last_reaction(case)
    noise, rows = case.surprises.summed(first), pyo.ConstraintList()
    model.add_component("lost_in_a_window", rows)
    points = [noise.quantile(fractile) for fractile in _FRACTILES]
    slopes = [1 - noise.cdf(z) for z in points]
    heights = [noise.loss(z) + slope * z for z, slope in zip(points, slopes, strict=True)]
    for i, t in np.argwhere(_long_windows(case)).tolist():
        product, stock = case.products[i], model.stock[case.products[i], case.periods[t]]
        lost = sum(model.lost_sales[product, period] for period in case.periods[first[i, t] : t + 1])
        for slope, height in {(s.item(i, t), h.item(i, t)) for s, h in zip(slopes, heights, strict=True)}:
            rows.add((1 - slope) * lost + slope * stock >= height)


def bounding_job(job: Job, keep_limits: bool = True) -> Job | None:
    """None for a model that the user built, unless it is such a program itself."""
    case = bounding_case(job.case, keep_limits)
    if case is job.case:
        return job
    if job.model is not None:
        return None
    if case.unit_cost.size <= _MOST_CELLS and _long_windows(case).any():
        return replace(job, case=case, extend=partial(_add_window_rows, theirs=job.extend))
    return replace(job, case=case)
