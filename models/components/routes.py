"""Routes: the alternative ways to make a product, or to buy it in. Production is the total over them."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import compress
from math import inf
from typing import TYPE_CHECKING, ClassVar

import numpy as np

from goodstock.models import labels
from goodstock.models.components.base import BY_ROUTE_AND_PERIOD, Component, Fields, Limit, Variable, among
from goodstock.models.components.statement import constrain, grid_of
from goodstock.models.errors import Findings, some
from goodstock.models.grids import Box, compact
from goodstock.models.plant import OWN, Routes
from goodstock.models.tables import dimensions as unit
from goodstock.models.tables.grid import Grid, check_shape, match_column
from goodstock.models.tables.names import near_miss
from goodstock.models.tables.schema import MAX_PERIODS, PRODUCT, ROUTE, Column, Schema
from goodstock.models.tables.table import Table, locate, refuse_duplicates
from goodstock.models.types import Floats, Ints, Label, Mask

if TYPE_CHECKING:
    from goodstock.models.accounts import Accounts, Plan
    from goodstock.models.case import Case
    from goodstock.models.program.model import Model

_THE_PRODUCTS = "the product's"


class RouteChoice(Component):
    title = "a choice of routes"
    tables = (
        Schema("routes", "route with terms of its own, or that is bought in", ("product", "route"), (
            PRODUCT,
            replace(ROUTE, meaning="The route's name. One that neither usage nor bom names is bought in.", needed=True,
                    may_be_blank=False, default_text=""),
            Column("unit_cost", "Cost of one unit on this route.", default_text=_THE_PRODUCTS,
                   dimension=unit.UNIT_VALUE, synonyms=("cost", "cost_per_unit")),
            Column("setup_cost", "Paid in each period in which the route is used.", default_text=_THE_PRODUCTS,
                   dimension=unit.MONEY),
            Column("min_lot", "Use the route for nothing in a period, or for at least this much.",
                   default_text=_THE_PRODUCTS, dimension=unit.QUANTITY, synonyms=("moq", "minimum_lot")),
            Column("max_production", "Most to get by this route in a period.", default=inf, dimension=unit.FLOW),
            Column("lead_time", "Whole periods from making or ordering to stock.", default_text=_THE_PRODUCTS,
                   high=MAX_PERIODS, dimension=unit.DURATION),
        ), since=3),
    )  # fmt: skip
    definitions: ClassVar = {"route_total": "production"}

    def read(self, fields: Fields, grid: Grid, tables: Mapping[str, Table]) -> None:
        if (table := tables.get("routes")) is None:
            return
        product = locate(table, "product", grid.products, grid.table.place, grid.findings)
        refuse_duplicates(table, {"product": product, "route": route_codes(table)}, grid.findings)
        lead_time, problem = table.numbers("lead_time"), "is not a whole number of periods. Round it up."
        broken = np.flatnonzero(np.isfinite(lead_time) & (lead_time != np.round(lead_time)))
        grid.findings.each(broken, lambda k: table.fault(k, "lead_time", f"{lead_time[k]:g} {problem}"))

    def link(self, fields: Fields, grid: Grid, tables: Mapping[str, Table]) -> None:
        fields["alternatives"], fields["only_routes"] = None, {}
        if not any("route" in table and (table.coded("route")[0] >= 0).any() for table in tables.values()):
            return
        routes = _with_terms(*_list_routes(fields, grid, tables), fields, grid, tables)
        for name in ("unit_cost", "setup_cost", "min_lot", "lead_time"):
            fields[name] = routes.by_product(getattr(routes, name), np.minimum)
        for name in ("capacity_use", "setup_time"):
            fields[name] = routes.by_product(getattr(routes, name).T, np.minimum).T.copy()
        most = routes.by_product(routes.max_production)
        message = "{low:g} is more than the routes of {product} allow in all, {high:g}, in period {period}. Change one."
        for name in ("min_production", "frozen_production"):
            least = np.nan_to_num(fields[name], posinf=0)
            grid.refuse(name, least > most, message, low=least, high=most)
        if len(routes) > len(grid.products):
            fields["alternatives"] = routes
        else:  # With no choice to make, the routes' terms are the products', and every method takes the case.
            fields["max_production"] = np.minimum(fields["max_production"], most)
            names = zip(routes.name.tolist(), routes.bought.tolist(), strict=True)
            fields["only_routes"] = dict(zip(grid.products, names, strict=True))

    def applies(self, case: Case) -> bool:
        return case.has_routes

    def found_in(self, case: Case) -> str | None:
        return among(case, "routes", np.bincount(case.routes.product) > 1) if case.has_routes else None

    def sets(self, case: Case) -> Mapping[str, Sequence[Label]]:
        return {"routes": case.route_keys} if case.has_routes else {}

    def variables(self, case: Case) -> Iterator[Variable]:
        routes = case.routes
        bounds = Box(np.zeros(routes.unit_cost.shape), routes.max_production)
        yield Variable("route_production", "Units got by a route.", bounds, _sizes(case), "routes")

    def add_to(self, model: Model, case: Case) -> None:
        runs, made = grid_of(model.route_production, case), grid_of(model.production, case)
        own = np.split(np.arange(len(runs)), case.routes.first[1:])
        doc = "A product's production is that of all its routes."
        constrain(model, "route_total", "products", doc, lambda i, t: made[i][t] == sum(runs[k][t] for k in own[i]))

    def decide(self, case: Case, plan: Plan, values: Mapping[str, Floats]) -> Plan:
        return plan.with_runs(case, values["route_production"])

    def account(self, case: Case, accounts: Accounts) -> None:
        accounts.values["route_production"] = accounts.plan.runs

    def limits(self, case: Case, accounts: Accounts) -> Iterator[Limit]:
        runs, size, most = accounts.plan.runs, _sizes(case)[:, None], case.routes.max_production
        yield Limit("production", "route_production", BY_ROUTE_AND_PERIOD, -1, 0 * runs, runs, size, least=0.0)
        if np.isfinite(compact(most)).any():
            able = not case.has_setups or accounts.plan.setups | ~case.setup_routes[:, None]
            yield Limit("max_production", "route_production", BY_ROUTE_AND_PERIOD, 1, most, runs, size, priced=able)


def _sizes(case: Case) -> Floats:
    return case.scales.quantity[case.routes.product]


def route_codes(table: Table) -> Ints:
    """A number for each row's route, which is 0 where it has none."""
    return table.coded("route")[0] + 1 if "route" in table else np.zeros(len(table), np.intp)


def _named(table: Table | None, grid: Grid) -> list[tuple[int, Label | None]]:
    """Each row's product, and its route if it names one."""
    if table is None:
        return []
    names = [None, *table.coded("route")[1]] if "route" in table else [None]
    product = match_column(table.frame, "product", grid.products).tolist()
    return [(i, names[code]) for i, code in zip(product, route_codes(table).tolist(), strict=True)]


def _takes_time(usage: Table) -> Mask:
    """A row that gives nothing but `storage_use` is no step of a route."""
    timed = np.nan_to_num(usage.numbers("capacity_use")) + np.nan_to_num(usage.numbers("setup_time")) > 0
    return np.asarray(timed | ~(usage.numbers("storage_use") > 0))


def _by_product(rows: Iterable[tuple[int, Label | None]], count: int) -> list[list[Label]]:
    found: list[dict[Label, None]] = [{} for _ in range(count)]
    for i, name in rows:
        if name is not None:
            found[i][name] = None
    return [list(names) for names in found]


def _others(names: list[Label], known: list[Label]) -> list[Label]:
    """Those that are not `known`. Letter case may differ, unless it tells two of the names apart."""
    if not (names and known):
        return names
    found = labels.match_names(names, known)
    return [
        name
        for name, k in zip(names, found, strict=True)
        if k < 0 or (found.count(k) > 1 and labels.key(name) != labels.key(known[k]))
    ]


def _doubt_purchase(
    name: Label, product: Label, made: list[Label], resources: Sequence[Label], place: str, findings: Findings
) -> None:
    """A slip in a route's name would make it an endless supply."""
    text, others = labels.text(name), [labels.text(other) for other in made]
    like = next((other for other in others if other.lstrip("0") == text.lstrip("0")), near_miss(text, others))
    if like or text.isdecimal() or labels.match_names([name], resources) != [-1]:
        mend = f"If it is {like!r}, write it so." if like else "If it is made here, give it a row in usage."
        findings.notice(
            f"{place}: the route {text!r} of {labels.text(product)!r} is read as bought in, with no capacity or "
            f"components, since neither usage nor bom names it. {mend}"
        )


def _list_routes(fields: Fields, grid: Grid, tables: Mapping[str, Table]) -> tuple[Ints, list[Label], Mask]:
    """Each route's product and name, and whether it is bought in."""
    usage, count = tables.get("usage"), len(grid.products)
    steps = [] if usage is None else list(compress(_named(usage, grid), _takes_time(usage)))
    recipes = _named(tables.get("bom"), grid)
    takes_anything = (fields["capacity_use"] + fields["setup_time"]).any(axis=0)
    takes_anything[[i for i, _ in recipes]] = True
    in_usage, in_bom, listed = (
        _by_product(rows, count) for rows in (steps, recipes, _named(tables.get("routes"), grid))
    )
    rows = []
    for i in range(count):
        made = in_usage[i] + _others(in_bom[i], in_usage[i])
        if not made and (takes_anything[i] or not listed[i] or _others(listed[i], [OWN]) != listed[i]):
            made = [OWN]
        bought = _others(listed[i], made)
        rows += [(i, name, k >= len(made)) for k, name in enumerate(made + bought)]
        if in_usage[i] and (apart := made[len(in_usage[i]) :]):
            grid.findings.notice(
                f"{tables['bom'].place}: the route {labels.text(apart[0])!r} of {labels.text(grid.products[i])!r} is "
                f"not in usage, so it is one more beside {some(in_usage[i])}, which do not take its components. If "
                "they do, clear the route in these rows."
            )
        for name in bought:
            _doubt_purchase(name, grid.products[i], made, fields["resources"], tables["routes"].place, grid.findings)
    check_shape(len(rows), len(grid.periods), "routes")
    product, names, bought = zip(*rows, strict=True)
    return np.array(product), list(names), np.array(bought)


def routes_of_rows(table: Table, product: Ints, names: Sequence[Label], bought: Mask, grid: Grid) -> list[list[int]]:
    """The routes that each row of a table belongs to: the one that it names, or else every one that is made here."""
    found: dict[tuple[int, str | None], list[int]] = {}
    folded: dict[tuple[int, str], list[int]] = {}
    for k, (i, name) in enumerate(zip(product.tolist(), names, strict=True)):
        found[i, labels.key(name)] = folded[i, labels.key(name).casefold()] = [k]
        found.setdefault((i, None), []).extend([] if bought[k] else [k])
    keys = ((i, None if name is None else labels.key(name)) for i, name in _named(table, grid))
    return [found.get((i, key)) or folded.get((i, (key or "").casefold()), []) for i, key in keys]


def _with_terms(
    product: Ints, names: list[Label], bought: Mask, fields: Fields, grid: Grid, tables: Mapping[str, Table]
) -> Routes:
    """So far the fields hold the products' own terms, and the usage rows that name no route."""
    terms = {name: fields[name][product] for name in ("lead_time", "unit_cost", "setup_cost", "min_lot")}
    terms["max_production"] = np.full(terms["unit_cost"].shape, inf)
    if (table := tables.get("routes")) is not None:
        route = np.ravel(routes_of_rows(table, product, names, bought, grid))
        for name, values in terms.items():
            given = ~np.isnan(table.numbers(name))
            values.T[..., route[given]] = table.numbers(name)[given]
    uses = {name: fields[name][:, product] * ~bought for name in ("capacity_use", "setup_time")}
    if (usage := tables.get("usage")) is not None and "route" in usage:
        resource = match_column(usage.frame, "resource", fields["resources"])
        rows = np.flatnonzero((route_codes(usage) > 0) & _takes_time(usage))
        of_row = routes_of_rows(usage, product, names, bought, grid)
        route = np.array([of_row[k][0] for k in rows], np.intp)
        for name, values in uses.items():
            np.add.at(values, (resource[rows], route), np.nan_to_num(usage.numbers(name)[rows]))
    return Routes(product, labels.as_objects(names), bought, **terms, **uses)


def linked_routes(fields: Fields, grid: Grid) -> Routes:
    """`Case.routes`, for a component that is still reading."""
    return fields["alternatives"] or Routes.single(grid.products, fields)
