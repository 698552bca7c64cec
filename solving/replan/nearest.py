"""The plan that misses the limits that may give way by the least worth of goods.

It solves the elastic form of the translated program, made linear, with its whole numbers if it has any.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse

from goodstock.decomposition.dynamic.advertising import Advertising
from goodstock.decomposition.linear_program import LinearProgram, MipSolution, solve_lp, solve_mip
from goodstock.models.accounts import Plan, evaluate_plan
from goodstock.models.case import Case
from goodstock.models.components import CAMPAIGNS
from goodstock.models.components.kept_back import least_kept_back
from goodstock.models.components.lost_sales import reserve_for
from goodstock.models.program.backlog import BacklogForm
from goodstock.models.program.build import build_model
from goodstock.models.types import Floats
from goodstock.solving.bridge.layout import Layout
from goodstock.solving.bridge.translate import translate
from goodstock.solving.conflicts.elastic import Elastic
from goodstock.solving.extension import Extension, apply_extension
from goodstock.solving.watch import Stopped, Watch, checkpoint

#: Lost sales lie above the loss's tangents at these fractiles.
_FRACTILES = (1e-15, 0.02, 0.1, 0.25, 0.4, 0.55, 0.7, 0.8, 0.9, 0.95, 0.98, 0.995, 1 - 1e-15)
#: What a unit of advertising or of lost sales counts, beside a unit missed: enough to be used only where it helps.
_TIE_BREAK = 1e-5
#: A product's goods count at least this share of the dearest one's, or HiGHS's tolerances would hide its misses.
_LEAST_WORTH = 1e-4
#: In a product's own units, a miss below this may be HiGHS's rounding.
_ROUNDING = 1e-8
#: The most seconds for choosing set-ups, and those that each program gets whatever the time limit.
_MOST_SECONDS, _LEAST_SECONDS = 10.0, 1.0


def nearest_plan(
    case: Case, most_advertising: Advertising, watch: Watch, extend: Extension | None = None
) -> tuple[Plan, bool] | None:
    """The plan, and whether every plan is shown to miss.

    None if the other limits conflict, or time runs out, or `extend` is given and adds to no named sum.
    """
    service = np.where(case.service_level > 0, case.bounds.service_stock, 0)
    net_stocks = np.array([-case.base_demand, service, *map(case.noise.quantile, _FRACTILES)])
    try:
        with watch.at_least(_LEAST_SECONDS).preparing():
            model = build_model(case, BacklogForm.for_limits(case, net_stocks), checkpoint)
            if extend is not None:
                apply_extension(extend, model, case)
            layout = Layout(model, translate(model))
    except Stopped:
        return None
    if extend is not None and not layout.added_to:
        return None
    program, scale = _elastic_program(Elastic(layout, watch), most_advertising, net_stocks)
    if not np.abs(program.matrix.data).max() < np.inf:  # A curve that has no tangent there.
        return None
    held, misses = program, slice(len(layout.scale), None)
    if (whole := program.integers).size:
        weights = -program.objective[misses]
        if (point := _search(program, 1e-3 * weights.min() / weights.max(), watch)) is None:
            return None
        held = replace(program, lower=program.lower.copy(), upper=program.upper.copy())
        held.lower[whole] = held.upper[whole] = np.round(point[whole])
    if (found := solve_lp(held, watch.at_least(_LEAST_SECONDS))) is None:
        return None
    grids = layout.grids(found.values * scale)
    plan = Plan(grids["production"], case.bounds.advertising.clip(grids["advertising"]))
    if case.campaigns:
        plan = CAMPAIGNS.decide(case, plan, grids)
    if case.is_plant:
        if case.has_setups:
            made = "route_production" if case.has_routes else "production"
            grids[made] = grids[made] * (grids["setup"] > 0.5)
            plan = replace(plan, production=case.routes.by_product(grids[made]))
        for component in case.components:
            plan = component.decide(case, plan, grids)
    else:
        bounds = (case._with_setups(grids["setup"] > 0.5) if case.has_setups else case).bounds
        plan = replace(plan, production=bounds.production.clip(plan.production))
    if case.lost.any():
        for_sale = grids["stock"] - least_kept_back(case, plan)
        plan = replace(plan, reserve=reserve_for(case, for_sale, grids["lost_sales"], least=1e-6))
    plan = replace(plan, added=layout.additions((found.values * scale)[: misses.start]))
    return plan, bool(found.values[misses].max(initial=0) > _ROUNDING and _must_miss(program, misses, watch))


def _elastic_program(
    elastic: Elastic, most_advertising: Advertising, net_stocks: Floats
) -> tuple[LinearProgram, Floats]:
    """With a last column for each miss, and every column in units of its scale; and those scales."""
    layout, program, case = elastic.layout, elastic.program, elastic.layout.case
    # A miss that is near counts a little more, since later ones may yet be mended.
    urgency = np.linspace(1.1, 1, case.shape[1])
    places, signs, weights = [], [], []
    for limit, rows in elastic.limits:
        if limit.penalty is not None:
            stated = (rows >= 0) & np.isfinite(limit.bound) & (limit.penalty > 0)
            places.append(rows[stated])
            signs.append(np.full(stated.sum(), -limit.in_program[1]))
            weights.append((limit.penalty * elastic.sizes[rows] * (urgency if "period" in limit.axes else 1))[stated])
    soft, first = np.unique(np.concatenate(places), return_index=True)
    slacks = sparse.csr_array(
        (np.concatenate(signs)[first], (soft, np.arange(len(soft)))), (len(program.low), len(soft))
    )

    costs = np.zeros(len(layout.scale))
    for name in layout.columns.keys() & {"advertising", "lost_sales"}:
        turnover = (case.scales.quantity * case.scales.unit_value)[layout.blueprint.declared[name].rows]
        layout.grid(costs, name)[:] = turnover[:, None] * urgency
    if case.campaigns:
        layout.grid(costs, "campaign_advertising")[:] = case.scales.money * urgency
    costs = np.append(costs, np.concatenate(weights)[first])
    costs[costs > 0] = np.maximum(costs[costs > 0], _LEAST_WORTH * costs.max())
    costs /= costs[costs > 0].min()
    costs[: len(layout.scale)] *= _TIE_BREAK

    # Curved rows are linearised at the least advertising. The loss is convex, and has further tangents.
    point = layout.point(evaluate_plan(case, Plan(case.min_production, case.min_advertising)), 0 * layout.scale)
    blocks, cores = [(np.arange(1, len(program.low)), point)], layout.columns["stock_core"]
    for net_stock in net_stocks if (losses := np.setdiff1d(program.losses.rows, 0)).size else ():
        point = point.copy()
        point[cores] = net_stock.flat[layout.blueprint.helper_cells["stock_core"]]
        blocks.append((losses, np.clip(point, program.lower, program.upper)))
    matrices, ends = [], []
    for rows, point in blocks:
        matrix, constants = elastic.linearised(point)
        matrices.append(sparse.hstack([matrix[rows], slacks[rows]]))
        ends.append(np.array([program.low, program.high])[:, rows] - constants[rows])
    lower, upper = np.pad(program.lower, (0, len(soft))), np.append(program.upper, np.full(len(soft), np.inf))
    layout.grid(upper, "advertising")[:] = most_advertising.own
    if case.campaigns:
        layout.grid(upper, "campaign_advertising")[:] = most_advertising.campaigns
    scale = np.append(layout.scale, elastic.sizes[soft])
    scale[program.integers] = 1
    low, high = np.hstack(ends)
    stacked = LinearProgram(-costs / scale, sparse.vstack(matrices, "csr"), low, high, lower, upper, program.integers)
    return stacked.scaled(scale, 1.0)[0], scale


def _seconds(watch: Watch) -> float:
    return float(np.clip(watch.seconds_left / 3, _LEAST_SECONDS, _MOST_SECONDS))


def _search(program: LinearProgram, gap: float, watch: Watch) -> Floats | None:
    """The best point found, to within a relative `gap`."""

    def carry_on(found: MipSolution) -> bool:
        close = bool(found.points) and (1 + gap) * found.bound <= program.objective @ found.points[-1]
        return not (close or watch.interrupted)

    points = solve_mip(program, 1e-6, _seconds(watch), carry_on).points
    return points[-1] if points else None


def _must_miss(program: LinearProgram, misses: slice, watch: Watch) -> bool:
    """The nearest plan is no proof, as it may give up a cheap product's limit for a trifle. Here all count alike."""
    objective = np.zeros(len(program.objective))
    objective[misses] = -1
    found = solve_mip(
        replace(program, objective=objective),
        _ROUNDING,
        _seconds(watch),
        lambda found: found.bound >= -_ROUNDING and not watch.interrupted,
    )
    return -np.inf < found.bound < -_ROUNDING
