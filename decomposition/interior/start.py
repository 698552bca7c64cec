"""A starting point strictly inside every limit. Only stock, storage and a total over routes may be out of line."""

from typing import NamedTuple

import numpy as np

from goodstock.decomposition.repair import Repair
from goodstock.decomposition.routes import on_routes, when_run
from goodstock.models.case import Case
from goodstock.models.components.capacity import typical_load
from goodstock.models.components.goodwill import respond
from goodstock.models.grids import Box
from goodstock.models.types import Floats

#: The share of what a shared limit leaves that the start takes.
_TAKEN = 0.9
#: Overtime is dear once a full load on it would cost this many times the turnover. The start then takes little.
DEAR = 100.0


class Start(NamedTuple):
    production: Floats
    advertising: Floats
    stock: Floats
    goodwill: Floats
    #: The stock to which the decisions lead if all demand waits.
    balance: Floats
    #: Production by route, and its box.
    runs: Floats
    run_box: Box
    #: The campaigns' advertising, and what it adds to demand.
    campaigns: Floats
    lift: Floats | float


def inside(values: Floats, box: Box, margin: Floats) -> Floats:
    margin = np.minimum(margin, (box.high - box.low) / 3)
    return np.minimum(np.maximum(values, box.low + margin), box.high - margin)


def find_start(case: Case, repair: Repair) -> Start:
    bounds, quantity, typical = case.bounds, case.scales.quantity[:, None], case.scales.advertising[:, None]
    usual, least_bought = case.scales.campaigns[:, None], repair.campaigns.low
    advertising, bought = repair.within_budgets(
        inside(typical, bounds.advertising, 0.1 * typical), inside(usual, repair.campaigns, 0.1 * usual)
    )
    advertising = bounds.advertising.low + _TAKEN * (advertising - bounds.advertising.low)
    goodwill, demand = respond(case, advertising)
    campaigns = least_bought
    lift: Floats | float = 0.0
    if bought is not None:
        campaigns = least_bought + _TAKEN * (bought - least_bought)
        demand += (lift := case.campaigns.lift(campaigns))
    # Nothing is needed while the opening stock lasts.
    needed: Floats = (demand - case.receipts).cumsum(axis=1) - case.initial_stock[:, None]
    needed, routes, box = when_run(case, np.minimum(np.maximum(needed, 0), demand)), case.routes, repair.runs
    if case.has_routes:  # The routes that are open share it equally.
        needed = needed / on_routes(case, np.maximum(routes.by_product(1.0 * (box.high > 0)), 1))
    least = routes.capacity_use @ box.low
    load, turnover = typical_load(case, quantity), case.scales.money * len(case.products)
    dearness = case.overtime_cost * load / (DEAR * turnover)
    afforded = np.where(dearness > 1, np.maximum(case.capacity, least) + load / np.maximum(dearness, 1), np.inf)
    ceiling = least + _TAKEN * (np.minimum(repair.available, afforded) - least)
    runs = repair.cut_in_proportion(inside(needed, box, 0.1 * on_routes(case, quantity)), ceiling)
    production = routes.by_product(runs)
    balance: Floats = (case.arrivals(runs) - demand).cumsum(axis=1) + case.initial_stock[:, None]
    stock = balance
    if repair.stock_limited:
        # Stock keeps about as far from a limit as the decisions can move it, which may be very little.
        play = case.on_arrival(production - bounds.production.low)
        play = play + case.ad_response * (advertising - bounds.advertising.low)
        play += np.abs(lift - case.campaigns.lift(least_bought))
        play = np.cumsum(play, axis=1) + np.abs(stock - bounds.stock.clip(stock))
        stock = inside(stock, bounds.stock, np.minimum(play, quantity))
    return Start(production, advertising, stock, goodwill, balance, runs, box, campaigns, lift)
