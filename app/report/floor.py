"""A plant's plan for its shop floor and its buyers: run lists, purchases and waste, with rounded quantities."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from goodstock.models.case import Case
from goodstock.models.errors import some
from goodstock.models.labels import as_objects
from goodstock.models.plant import OWN
from goodstock.models.types import Floats, Label
from goodstock.report.words import amount, capacity_unit, label
from goodstock.solving.result import Result
from goodstock.solving.run_list import has_run_list, purchased, resources_of

#: What the columns of the three tables mean.
RUN_LIST = {
    "line": "The line, machine or crew.",
    "period": "The period.",
    "step": "The place in the running order.",
    "family": "The family, if it has a changeover on this line.",
    "product": "The product.",
    "route": "The route, where a product has several on one line.",
    "make": "Units to make, rounded. JSON and the sheet plan have every digit.",
    "changeover": "Capacity taken first, to change over to the family.",
    "set-up": "Capacity taken then, to set up for the product.",
    "run": "Capacity taken to make the units.",
    "total": "Capacity that the line has used in the period by the end of this step.",
    "note": "Whether the set-up is carried in from the last period, or made for the next.",
}
PURCHASES = {
    "order in": "The period in which to order.",
    "due in": "The period in which it reaches stock.",
    "product": "The product.",
    "from": "The route by which it is bought.",
    "quantity": "Units to order, rounded.",
    "cost": "What they cost, with the order's setup_cost.",
}
WASTE = {
    "period": "The period, at whose end it is written off.",
    "product": "The product.",
    "units": "Units expected to expire or to be written off, rounded.",
    "cost of writing off": "Their waste_cost. What they cost to make is under production.",
}
_TIMES = ("changeover", "set-up", "run", "total")
AFTER = "after the horizon"


def rounded(values: Floats, typical: Floats) -> Floats:
    """To whole units, or to three figures of the product's `typical` quantity if that is under 100."""
    scale = 10.0 ** np.maximum(2 - np.floor(np.log10(np.maximum(typical, 1e-300))), 0)
    return np.asarray(np.round(values * scale) / scale + 0.0)


def _quantities(case: Case, products: pd.Series, values: pd.Series) -> Floats:
    """A lot is never rounded to nothing, since it still takes a set-up."""
    typical, exact = dict(zip(case.products, case.scales.quantity, strict=True)), values.to_numpy(float)
    sizes = np.array([typical.get(product, 1.0) for product in products], float)
    near = rounded(exact, sizes)
    return np.where((near == 0) & (exact > 1e-6 * sizes), rounded(exact, exact), near)


def _without_empty(table: pd.DataFrame, *optional: str) -> pd.DataFrame:
    return table.drop(columns=[name for name in optional if table[name].isna().all()])


def run_list(result: Result) -> pd.DataFrame:
    """The columns of `RUN_LIST` that apply."""
    case, runs = result.case, result.run_list
    first = runs["position"] == 1
    times = runs[["changeover_time", "setup_time", "run_time"]].astype(float)
    carried = result.runs[result.runs["carried_in"]] if case.lines is not None else result.runs[:0]
    keys = ["product", "route", "period"]
    carried_in = pd.MultiIndex.from_frame(runs[keys]).isin(list(carried[keys].itertuples(index=False)))
    ready = (runs["production"] == 0) & (runs["setup"] | runs["changeover"]) & (case.lines is not None)
    note = np.full(len(runs), None, object)
    note[carried_in & first & ~runs["setup"]], note[ready] = "carried in", "for the next period"
    twice = runs.groupby(["resource", "product"], dropna=False, sort=False)["route"].transform("nunique") > 1
    columns = (
        runs["resource"].where(runs["resource"].notna(), "(none)"),
        *(runs[name] for name in ("period", "position", "family", "product")),
        runs["route"].where(twice, None),
        pd.Series(_quantities(case, runs["product"], runs["production"])).mask(ready),
        *(times[name].where(times[name] > 0) for name in times),
        times.sum(axis=1).groupby(first.cumsum()).cumsum().where(runs["resource"].notna()),
        pd.Series(note, dtype=object),
    )
    return _without_empty(
        pd.DataFrame(dict(zip(RUN_LIST, columns, strict=True))), "family", "route", "changeover", "set-up", "note"
    )


def purchases(result: Result) -> pd.DataFrame:
    bought = result.purchases
    columns = (
        bought["ordered"],
        bought["due"].where(bought["due"].notna(), AFTER),
        bought["product"],
        bought["route"].where(bought["route"] != OWN, None),
        _quantities(result.case, bought["product"], bought["quantity"]),
        bought["cost"].astype(float),
    )
    return _without_empty(pd.DataFrame(dict(zip(PURCHASES, columns, strict=True))), "from")


def waste(result: Result) -> pd.DataFrame:
    case, exact = result.case, result._grid("expected_waste")
    units = rounded(exact, case.scales.quantity[:, None])
    t, i = np.nonzero(units.T > 0)
    names = (pd.Series(as_objects(known)[at], dtype=object) for known, at in ((case.periods, t), (case.products, i)))
    cost = np.where(case.waste_cost[i] > 0, case.waste_cost[i] * exact[i, t], np.nan)
    table = pd.DataFrame(dict(zip(WASTE, (*names, units[i, t], cost), strict=True)))
    return _without_empty(table, "cost of writing off")


def times_note(case: Case) -> str:
    unit = capacity_unit(case)
    return f"Times are in {'the unit of capacity' if unit == 'unit' else unit + 's' * unit.isalpha()}."


def cells(table: pd.DataFrame) -> list[list[str]]:
    """Any of the three tables as text."""

    def text(name: str, cell: Label) -> str:
        if table[name].dtype.kind != "f":
            return label(cell)
        if np.isnan(value := float(cell)):  # type: ignore[arg-type]
            return ""
        return f"{value:,.2f}" if name in _TIMES or name.startswith("cost") else f"{value:,.12g}"

    names = list(table.columns)
    return [list(map(text, names, row)) for row in table.to_numpy(object)]


def name_columns(table: pd.DataFrame) -> int:
    """How many columns come before the figures."""
    return [kind.kind for kind in table.dtypes].index("f")


def waste_in_words(result: Result) -> str:
    case = result.case
    if not case.perishable.any():
        return ""
    totals = waste(result).groupby("product", sort=False)["units"].sum()
    if totals.empty:
        return "Nothing is expected to expire."
    listed = [f"{label(product)} {amount(units)}" for product, units in totals.items()]
    return f"Expected waste over all periods, in units: {some(listed, 8)}."


def _route_name(case: Case, k: int) -> str:
    """The product, with its route if it has several."""
    routes = case.routes
    several = int(np.count_nonzero(routes.product == routes.product[k])) > 1
    return label(case.products[routes.product[k]]) + f" by {label(routes.name[k])}" * several


def routes_in_words(case: Case) -> str:
    """How the rows of `usage` and `routes` were read. A routing's steps are easily taken for alternatives."""
    if not has_run_list(case):
        return ""
    routes, where, bought, said = case.routes, resources_of(case), purchased(case), []

    def way(k: int) -> str:
        resources = " and ".join(label(case.resources[r]) for r in np.flatnonzero(where[:, k]))
        return f"bought from {label(routes.name[k])}" if bought[k] else f"on {resources or 'no resource'}"

    def listed(items: np.ndarray, words: Callable[[int], str], most: int = 4) -> str:
        shown = "; ".join(map(words, items[:most].tolist()))
        return shown + f"; and {len(items) - most:,} more" * (len(items) > most)

    def choices(i: int) -> str:
        return f"{label(case.products[i])} {', or '.join(map(way, np.flatnonzero(routes.product == i)[:4].tolist()))}"

    if (several := np.flatnonzero(np.bincount(routes.product) > 1)).size:
        said.append(f"Read as alternatives, of which any will do: {listed(several, choices)}.")
    if (steps := np.flatnonzero(where.sum(axis=0) > 1)).size:
        together = listed(steps, lambda k: f"{_route_name(case, k)} {way(k)}")
        said.append(f"Read as steps, which are all needed: {together}. For alternatives, name each in a column route.")
    if (supplied := np.flatnonzero(routes.by_product(bought, np.logical_and))).size:
        said.append(f"Read as bought in, with no capacity: {some([label(case.products[i]) for i in supplied])}.")
    return " ".join(said)


def setup_share(result: Result) -> str:
    """The resource that loses the greatest share of its capacity to set-ups and changeovers."""
    case, runs = result.case, result.run_list
    lost = (runs["changeover_time"] + runs["setup_time"]).groupby(runs["resource"], sort=False).sum()
    held = dict(zip(case.resources, case.capacity.sum(axis=1), strict=True))
    shares = {resource: time / held[resource] for resource, time in lost.items() if held[resource] > 0}
    if not shares:
        return ""
    worst = max(shares, key=shares.__getitem__)
    return f"In this plan they take {shares[worst]:.1%} of the capacity of {label(worst)}."
