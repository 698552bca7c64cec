"""One period's lots: a small integer program with the real limits, and each product's values for all that follows."""

from dataclasses import dataclass

import highspy
import numpy as np
from scipy import sparse

from goodstock.decomposition.dynamic.prices import add_columns, add_empty_rows
from goodstock.decomposition.highs import new_highs, run
from goodstock.models.case import Case
from goodstock.models.types import Floats, Mask

#: A product offers its best lot at each of these surcharges, which are shares of a unit's value.
_SURCHARGES = np.append(0, np.geomspace(1e-3, 30, 18))
#: The search branches on so many set-ups that the linear program leaves in most doubt, for at most so many nodes.
_IN_DOUBT, _MOST_NODES = 10, 200
_OPTIONS: dict[str, float | str] = {
    "threads": 1, "presolve": "off", "mip_max_nodes": _MOST_NODES, "mip_rel_gap": 0.0, "mip_abs_gap": 1e-6,
    "primal_feasibility_tolerance": 1e-9, "mip_feasibility_tolerance": 1e-9,
}  # fmt: skip
#: These take longer than the search that they would shorten. Older versions of HiGHS lack them.
_HEURISTICS = ("feasibility_jump", "rins", "rens", "root_reduced_cost")


@dataclass(frozen=True, eq=False)
class Offers:
    """Lots that each product could make, the least first, and what each gains over making nothing: [product, lot]."""

    lots: Floats
    #: Minus infinity where the product cannot be made.
    gains: Floats
    forced: Mask


def choose_lots(case: Case, t: int, offers: Offers) -> Floats:
    """The lots [product] that gain most, after overtime, within the capacity of period t."""
    everyone, best = np.arange(case.shape[0]), offers.gains.argmax(axis=1)
    wanted = offers.forced | (offers.gains[everyone, best] > 0)
    lots = offers.lots[everyone, best] * wanted
    over = case.capacity_use @ lots + case.setup_time @ wanted > case.capacity[:, t]
    if not over.any():
        return lots
    # A resource that has room for all that is wanted has room for any less.
    competing = np.flatnonzero(wanted & ((case.capacity_use + case.setup_time)[over] > 0).any(axis=0))
    if competing.size:
        rivals = Offers(offers.lots[competing], offers.gains[competing], offers.forced[competing])
        uses = case.capacity_use[over][:, competing], case.setup_time[over][:, competing]
        limits = case.capacity[over, t], case.overtime_capacity[over, t], case.overtime_cost[over, t]
        lots[competing] = _share(rivals, case.scales.unit_value[competing], *uses, *limits)
    return lots


def _share(
    offers: Offers, unit_value: Floats, use: Floats, setup_time: Floats, capacity: Floats, overtime: Floats,
    overtime_cost: Floats,
) -> Floats:  # fmt: skip
    """A product that is set up makes a mixture of the lots on the upper hull of its gains."""
    count, resources = len(offers.lots), len(capacity)
    on_hull = np.zeros(offers.lots.shape, bool)
    on_hull[:, 0] = True
    for surcharge in _SURCHARGES:
        on_hull[np.arange(count), (offers.gains - surcharge * unit_value[:, None] * offers.lots).argmax(axis=1)] = True
    owner, lots, gains = np.nonzero(on_hull)[0], offers.lots[on_hull], offers.gains[on_hull]
    money = max(float(np.abs(offers.gains.max(axis=1)).mean()), 1e-300)
    unit = np.maximum(capacity + overtime, 1e-6 * (use @ offers.lots.max(axis=1) + setup_time.sum(axis=1)))

    highs = new_highs(**_OPTIONS)
    for name in _HEURISTICS:
        highs.setOptionValue(f"mip_heuristic_run_{name}", False)
    add_empty_rows(highs, np.append(np.full(resources, -np.inf), np.zeros(count)), np.pad(capacity / unit, (0, count)))
    whose = sparse.csc_array((np.ones(len(owner)), (owner, np.arange(len(owner)))), (count, len(owner)))
    blocks = [
        [sparse.csc_array(setup_time / unit[:, None]), sparse.csc_array(use[:, owner] * lots / unit[:, None]), None],
        [-sparse.eye_array(count), whose, sparse.csc_array((count, resources))],
    ]
    blocks[0][2] = -sparse.eye_array(resources)
    worth = np.concatenate([np.zeros(count), gains, -overtime_cost * unit]) / money
    upper = np.concatenate([np.ones(count), np.full(len(owner), np.inf), overtime / unit])
    add_columns(highs, worth, upper, sparse.block_array(blocks, format="csc"))
    setups, least = np.arange(count, dtype=np.int32), offers.forced * 1.0
    highs.changeColsBounds(count, setups, least, np.ones(count))

    point = solution_of(highs)
    if point is not None and (split := np.abs(point[:count] - np.round(point[:count])) > 1e-9).any():
        prices = -np.array(highs.getSolution().row_dual[:resources]) * money / unit
        margin = (offers.gains - (prices @ use)[:, None] * offers.lots).max(axis=1) - prices @ setup_time
        free = split.copy()
        free[np.argsort(np.abs(margin), kind="stable")[: max(_IN_DOUBT, 2 * split.sum())]] = True
        rounded, down = np.round(point[:count]), np.floor(point[:count] + 1e-9)
        highs.changeColsBounds(count, setups, np.where(free, least, rounded), np.where(free, 1.0, rounded))
        highs.changeColsIntegrality(count, setups, np.ones(count, np.uint8))
        if (point := solution_of(highs)) is None:  # Dropping the split set-ups always leaves a plan.
            highs.changeColsBounds(count, setups, down, down)
            point = solution_of(highs)
    if point is None:
        return offers.lots[:, 0] * offers.forced
    made = np.asarray(np.bincount(owner, point[count : count + len(owner)] * lots, count), float)
    return np.clip(made, offers.lots[:, 0], offers.lots.max(axis=1)) * (point[:count] > 0.5)


def solution_of(highs: highspy.Highs) -> Floats | None:
    run(highs)
    found = highs.getInfo().primal_solution_status == highspy.SolutionStatus.kSolutionStatusFeasible
    return np.array(highs.getSolution().col_value) if found else None
