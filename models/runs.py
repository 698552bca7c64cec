"""The table `runs` of a plan or of the actuals: how production is split over routes, and what the lines carry on."""

from dataclasses import dataclass
from math import inf

import numpy as np

from goodstock.models import labels
from goodstock.models.case import Case
from goodstock.models.components.base import named
from goodstock.models.components.routes import route_codes
from goodstock.models.components.sequencing import OPEN
from goodstock.models.errors import Fault, Findings, some
from goodstock.models.plans import in_units_of
from goodstock.models.tables.grid import match_column
from goodstock.models.tables.names import find_column, suggestion
from goodstock.models.tables.schema import PERIOD, PRODUCT, ROUTE, Column, Schema
from goodstock.models.tables.table import Table, check_table, is_blank, locate, refuse_duplicates
from goodstock.models.types import Floats, Ints, Mask

RUN_COLUMNS = {
    "product": "The product.",
    "route": "How it is made, or bought in.",
    "period": "The period in which it is made or ordered.",
    "production": "Units on this route. With 0, the line only sets up for the next period.",
    "setup": "Whether a set-up is made for it in the period.",
    "carried_in": "Whether the line starts the period set up for it.",
}
RUNS = Schema("runs", "product, route and period", ("product", "route", "period"), (
    PRODUCT, ROUTE, PERIOD,
    Column("production", RUN_COLUMNS["production"], needed=True, low=-inf, synonyms=("make", "made", "quantity")),
    Column("setup", RUN_COLUMNS["setup"], "any"),
    Column("carried_in", RUN_COLUMNS["carried_in"], "any"),
))  # fmt: skip
_YES, _NO = ("true", "yes", "1", "1.0"), ("false", "no", "0", "0.0")


@dataclass(frozen=True, eq=False)
class Runs:
    """What a table gives, each [route, period]."""

    production: Floats
    #: Where the line starts on the route, and where it sets up for it though it makes nothing.
    carried_in: Mask
    ready: Mask

    @classmethod
    def none(cls, case: Case) -> "Runs":
        shape = case.routes.unit_cost.shape
        return cls(np.zeros(shape), np.zeros(shape, bool), np.zeros(shape, bool))

    def agree_with(self, case: Case, totals: Floats) -> Mask:
        """The [product, period] in which they add up to the `totals`, but for rounding to whole units."""
        listed = case.routes.by_product(self.production)
        rounding = np.minimum(0.5 * case.routes.by_product(self.production != 0) + 0.5, 0.01 * np.abs(totals))
        return np.asarray(np.abs(listed - totals) <= rounding)

    def scaled_to(self, case: Case, totals: Floats) -> Floats:
        """The same shares of other totals."""
        listed, product = case.routes.by_product(self.production), case.routes.product
        return np.asarray(self.production * np.divide(totals, listed, out=0 * listed, where=listed != 0)[product])

    def ends(self, case: Case, standing: Mask) -> Ints | None:
        """The lines' states [resource, period] that the rows settle, for the [product, period] that are `standing`."""
        if case.lines is None:
            return None
        ends, kept = np.full(case.capacity.shape, OPEN), standing[case.routes.product] & (case.lines.line >= 0)[:, None]
        for marked in (self.ready & kept, (self.carried_in & kept)[:, 1:]):
            k, t = np.nonzero(marked)
            ends[case.lines.line[k], t] = k
        return ends


def needs_runs(case: Case) -> bool:
    """Otherwise the table says nothing that the plan does not."""
    return case.has_routes or case.lines is not None


def runs_from(table: Table, case: Case, findings: Findings) -> Runs:
    """Raises `InputError` with every fault. Rows for other periods are passed over, as the plan's own are."""
    runs = Runs.none(case)
    if not len(table):
        return runs
    read = [find_column(RUNS, header) is not None for header in table.frame.columns]
    checked = check_table(
        in_units_of(case, Table(table.frame.loc[:, read], table.place), RUNS, findings), RUNS, findings
    )
    if checked is None:
        raise findings.error()
    product, period = (
        locate(checked, "product", case.products, "the case", findings),
        match_column(checked.frame, "period", case.periods),
    )
    refuse_duplicates(
        checked,
        {"product": product, "period": period} | ({"route": route_codes(checked)} if "route" in checked else {}),
        findings,
    )
    route, made = _routes(checked, product, case, findings), checked.numbers("production")
    setup, carried_in = (_flags(checked, name, findings) for name in ("setup", "carried_in"))
    findings.raise_any()
    cells = route[period >= 0], period[period >= 0]
    for values, column in ((runs.production, made), (runs.carried_in, carried_in), (runs.ready, setup & (made == 0))):
        values[cells] = column[period >= 0]
    return runs


def _routes(table: Table, product: Ints, case: Case, findings: Findings) -> Ints:
    """Each row's route. A product that has only one need not name it."""
    routes, written = case.routes, [None, *table.coded("route")[1]] if "route" in table else [None]
    own = np.split(np.arange(len(routes)), routes.first[1:])
    pairs, pair = np.unique([product, route_codes(table)], axis=1, return_inverse=True)
    found = np.zeros(pairs.shape[1], np.intp)
    for n, (i, code) in enumerate(pairs.T.tolist()):
        if i >= 0:
            k = labels.match_names([written[code]], routes.name[own[i]].tolist())[0] if code else -int(len(own[i]) > 1)
            found[n] = own[i][k] if k >= 0 else -1

    def describe(row: int) -> Fault:
        name, known = written[route_codes(table)[row]], list(map(labels.text, routes.name[own[product[row]]]))
        problem = "the cell is blank." if name is None else f"{name!r} is not known.{suggestion(name, known)}"
        whose = labels.text(case.products[product[row]])
        return table.fault(row, "route", f"{problem} Name one of the routes of {whose!r}: {some(known)}.")

    findings.each(np.flatnonzero(found[pair.ravel()] < 0), describe)
    return found[pair.ravel()]


def _flags(table: Table, name: str, findings: Findings) -> Mask:
    cells = table.frame[name].tolist() if name in table else [None] * len(table)
    words = np.array(["no" if is_blank(cell) else str(cell).strip().casefold() for cell in cells])
    unknown = np.flatnonzero(~np.isin(words, _YES + _NO))
    findings.each(unknown, lambda k: table.fault(k, name, f"{cells[k]!r} is not known. Write true or false."))
    return np.isin(words, _YES)


def with_rest_split(case: Case, runs: Floats, totals: Floats, open_: Mask) -> Floats:
    """The runs, with the total of each `open_` [product, period] put on the cheapest routes that have room for it."""
    routes = case.routes
    runs = np.where(open_[routes.product], 0.0, runs)
    own = np.split(np.arange(len(routes)), routes.first[1:])
    single = open_ & (np.bincount(routes.product) == 1)[:, None]
    runs[routes.first] += totals * single
    room = case.capacity + case.overtime_capacity - routes.capacity_use @ runs - routes.setup_time @ (runs > 0)
    cheapest = routes.unit_cost.min(axis=1)
    components = case.bom.rolled_up(routes, cheapest) - cheapest
    for i, t in np.argwhere(open_ & ~single & (totals != 0)).tolist():
        left = totals[i, t]
        cost = (routes.unit_cost[own[i], t] + components[own[i]]) * abs(left) + routes.setup_cost[own[i], t]
        order = own[i][np.argsort(cost, kind="stable")].tolist()
        for k in order:
            use = routes.capacity_use[:, k]
            fits = ((room[:, t] - routes.setup_time[:, k])[use > 0] / use[use > 0]).min(initial=inf)
            lot = min(left, fits, routes.max_production[k, t])
            if lot > 0 and lot >= routes.min_lot[k, t] and left > 1e-9 * totals[i, t]:
                runs[k, t], left = lot, left - lot
                room[:, t] -= use * lot + routes.setup_time[:, k]
        runs[next((k for k in order if runs[k, t] > 0), order[0]), t] += left
    return runs


def say_of_split(case: Case, open_: Mask, totals: Floats, reason: str, findings: Findings) -> Mask:
    """A notice for the `open_` cells in which there is a choice. Returns those."""
    chosen = open_ & (totals != 0) & (np.bincount(case.routes.product) > 1)[:, None]
    if chosen.any():
        findings.notice(
            f"{reason} for {named(case, chosen)} in period {labels.listed(case.periods, chosen.any(axis=0))}, so the "
            "cheapest split over the routes is taken. To choose it yourself, give it in a table runs."
        )
    return np.asarray(chosen)
