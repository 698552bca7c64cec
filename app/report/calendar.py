"""What runs when: a row for each product, and a mark for each lot."""

import numpy as np
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure

from goodstock.models.types import Floats, Label, Mask
from goodstock.report.acting import largest
from goodstock.report.style import COLOURS, GREY, panels, period_axis, short, styled
from goodstock.solving.result import Result
from goodstock.solving.run_list import has_run_list, resources_of

#: Products in one figure, and in all. A row keeps its height however many there are, so that its name can be read.
_ROWS, _MOST_PRODUCTS = 50, 200
_MOST_LINES = 12


def calendars(result: Result) -> list[Figure]:
    """Charts of the products with set-ups. If there are too many, those with the most turnover are shown."""
    if has_run_list(result.case):
        return _by_line(result)
    with_setups = result.case.setup_products
    shown = largest(result, _MOST_PRODUCTS, with_setups)
    if not shown.size:
        return []
    parts = np.array_split(shown, -(-len(shown) // _ROWS))
    which = f", of the {len(shown)} largest" * (len(shown) < int(with_setups.sum()))
    titles = [f": part {k} of {len(parts)}{which}" * (len(parts) > 1) for k in range(1, len(parts) + 1)]
    made, setups, products = result._grid("production"), result._grid("setup") > 0, result.case.products
    return [
        _calendar(result, [products[i] for i in part], made[part], setups[part], setups[part], title)
        for part, title in zip(parts, titles, strict=True)
    ]


def _by_line(result: Result) -> list[Figure]:
    """For a plant, a chart for each resource with set-ups, whose rows go family by family."""
    case = result.case
    figures: list[Figure] = []
    assert result._accounts is not None
    plan, table = result._accounts.plan, case.changeovers
    paid = plan.setups & (result._accounts.values.get("carried_in", 0) == 0)
    for r, here in enumerate(resources_of(case) & case.setup_routes & plan.setups.any(axis=1)):
        if not here.any() or len(figures) == _MOST_LINES:
            continue
        family, own = np.full(len(here), -1), table.resource[table.changeover] == r
        family[table.route[own]] = table.changeover[own]
        found = np.flatnonzero(here)
        shown = np.sort(found[np.argsort(-(case.routes.capacity_use[r] * plan.runs.sum(axis=1))[found])[:_ROWS]])
        shown = shown[np.argsort(family[shown], kind="stable")]
        title = f": {short(case.resources[r])}" + f", its {_ROWS} longest" * (len(found) > _ROWS)
        names = [case.products[i] for i in case.routes.product[shown]]
        figures.append(_calendar(result, names, plan.runs[shown], plan.setups[shown], paid[shown], title))
    return figures


@styled
def _calendar(result: Result, products: list[Label], made: Floats, runs: Mask, paid: Mask, title: str) -> Figure:
    case, few = result.case, len(products) <= 12
    figure, (axes,) = panels(1, 0.5 + len(products) * (0.3 if few else 0.16))
    row, period = np.nonzero(runs)
    colours = np.where(paid[row, period], COLOURS[0], COLOURS[4]).tolist()
    height = 0.2 + 0.65 * made[row, period] / np.maximum(made.max(axis=1), 1e-300)[row]
    left, right, base = period - 0.42, period + 0.42, row + 0.5
    corners = np.array([[left, base], [right, base], [right, base - height], [left, base - height]])
    axes.add_collection(PolyCollection(list(corners.transpose(2, 0, 1)), facecolors=colours, linewidths=0))
    period_axis(axes, case.periods, room=44)
    names = [short(product, 20) for product in products]
    axes.set_yticks(range(len(products)), names, fontsize=9 if few else 8, parse_math=False)
    axes.set_ylim(len(products) - 0.5, -0.5)
    axes.grid(False)
    axes.grid(True, axis="x")
    axes.hlines(np.arange(len(products)) + 0.5, *axes.get_xlim(), color=GREY, linewidth=0.4)
    axes.tick_params("y", length=0)
    axes.tick_params("x", labeltop=not few, labelsize=9)
    axes.set_title(f"What runs when{title}")
    key = "A mark is a set-up. A taller one is a larger lot of that product."
    if case.lines is not None:
        key = "A taller mark is a larger lot of that product.\nIn orange, the line starts the period set up for it."
    axes.set_xlabel(key, fontsize=8)
    return figure
