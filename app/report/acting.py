"""For someone who acts on a plan: what to do now, how long stock lasts, and what not to take at its word."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from goodstock.models import labels
from goodstock.models.case import Case
from goodstock.models.errors import some
from goodstock.models.types import Floats, Ints, Mask
from goodstock.report import campaigns, floor
from goodstock.report.words import amount, label
from goodstock.solving.result import Result
from goodstock.solving.run_list import has_run_list, purchased

NOW = "Make this now, spend this now"
COVER = (
    "Periods of cover: how many of the next periods' expected demand the closing stock would meet. Past the horizon, "
    "demand is taken to stay as in the last period."
)
#: With this many uncertain periods or more, the advice mentions re-planning.
_MANY = 4
#: The most rows of what to do now that a summary or a page shows.
_MOST_TO_DO = 60
_REASONS = {
    "reserve": "stock is kept from sale",
    "lead_time": "nothing can arrive in time",
    "max_production": "its production is limited or frozen",
    "capacity": "regular capacity is used up",
    "components": "a component cannot be had in time",
    "cost": "making more would cost more than it earns",
}


def _firm(case: Case) -> int:
    """The periods before the next review or, in a fixed plan, the first."""
    return min(case.replan_every or 1, case.shape[1])


def now_title(case: Case, title: str | None = None) -> str:
    first, last = label(case.periods[0]), label(case.periods[_firm(case) - 1])
    if title is None and has_run_list(case):
        title = "Make this now" + ", buy this now" * bool(purchased(case).any())
        title += ", spend this now" * bool(case.bounds.advertising.high.any() or case.campaigns)
    title = title or NOW
    return f"{title}: period {first}" if _firm(case) == 1 else f"{title}: periods {first} to {last}"


def hides_advertising(case: Case) -> bool:
    """Whether the products' own advertising is left out of a report, as none can have any."""
    return bool(has_run_list(case) or case.campaigns) and not case.bounds.advertising.high.any()


def campaigns_now(result: Result) -> pd.DataFrame:
    return campaigns.now(result, _firm(result.case))


def to_do_now(result: Result) -> pd.DataFrame:
    """A row for each firm period and product, with only the columns that apply."""
    case, firm = result.case, _firm(result.case)
    product, period = np.tile(np.arange(case.shape[0]), firm), np.arange(firm).repeat(case.shape[0])
    periods = pd.Series([*case.periods, "after the horizon"], dtype=object).to_numpy()

    def figures(column: str, size: Floats) -> Floats:
        values = result._grid(column)[product, period]
        return np.where(values > 1e-7 * size[product], values, 0.0)  # A solver's 0 is not exact.

    quantity = case.scales.quantity
    table = {"product": pd.Series(case.products, dtype=object).to_numpy()[product]}
    if firm > 1:
        table["period"] = periods[period]
    table["make"] = figures("production", quantity)
    if plant := has_run_list(case):
        assert result._accounts is not None
        runs, bought = result._accounts.plan.runs, purchased(case)[:, None]
        for name, routes in (("make", ~bought), ("buy", bought))[: 1 + bought.any()]:
            table[name] = floor.rounded(case.routes.by_product(runs * routes)[product, period], quantity[product])
    table["spend on advertising"] = figures("ad_spend", case.ad_cost * case.scales.advertising**2)
    if (reserve := figures("reserve", quantity)).any():
        table["keep from sale"] = reserve
    if (early := figures("write_off", quantity)).any():
        table["write off"] = early
    if case.lead_time.any() and not plant:
        arrival = periods[np.minimum(period + case.lead_time[product], case.shape[1])]
        table["in stock in period"] = np.where(table["make"] > 0, arrival, None)
    return pd.DataFrame({name: pd.Series(cells, dtype=cells.dtype) for name, cells in table.items()})


def shortlist(result: Result) -> tuple[pd.DataFrame, str]:
    """The rows of `to_do_now` that a reader needs, and a sentence about any others."""
    table, said, count = to_do_now(result), [], result.case.shape[0]
    if not result.case.bounds.advertising.high.any():
        table = table.drop(columns="spend on advertising")
    if has_run_list(result.case):  # Those are in `floor_now`.
        table = table.drop(columns=["make", "buy"], errors="ignore")
        table = table[table.select_dtypes(float).any(axis=1)]
    busy = table.select_dtypes(float).any(axis=1)
    if (result.case.has_setups or len(table) > _MOST_TO_DO) and not busy.all():
        table = table[busy]
        listed = f"Only products with something to do are listed: {table['product'].nunique():,} of {count:,}."
        said.append(listed if len(table) else f"Nothing is to be made{' or spent' * (not result.case.campaigns)} now.")
    if len(table) > _MOST_TO_DO:
        said.insert(0, f"These are the first {_MOST_TO_DO} of {len(table):,} rows. A saved workbook has them all.")
    return table.head(_MOST_TO_DO), " ".join(filter(None, said))


def floor_now(result: Result) -> list[tuple[str, pd.DataFrame]]:
    """For a plant, the firm periods' run list and purchases, each with a sentence that introduces it."""
    case = result.case
    if not has_run_list(case):
        return []
    firm, runs, bought = case.periods[: _firm(case)], floor.run_list(result), floor.purchases(result)
    runs, orders = runs[runs["period"].isin(firm)], bought[bought["order in"].isin(firm)]
    runs = runs.drop(columns=["period"] * (len(firm) == 1)).dropna(axis=1, how="all")
    found = [(f"Run, in this order. {floor.times_note(case)}" if len(runs) else "Nothing is to be made now.", runs)]
    if len(orders):
        found.append(("Order:", orders.drop(columns=["order in"] * (len(firm) == 1))))
    elif purchased(case).any():
        later = f" The first order is in period {label(bought['order in'].iloc[0])}." if len(bought) else ""
        found.append((f"Nothing is to be ordered now.{later}", orders))
    return [
        (said + f" These are the first {_MOST_TO_DO} of {len(rows):,} rows; a saved workbook has them all."
         * (len(rows) > _MOST_TO_DO), rows.head(_MOST_TO_DO))
        for said, rows in found
    ]  # fmt: skip


def now_rows(table: pd.DataFrame) -> list[list[str]]:
    writers = [amount if kind.kind == "f" else label for kind in table.dtypes]
    return [[write(cell) for write, cell in zip(writers, row, strict=True)] for row in table.to_numpy(object)]


def _needed(result: Result) -> Floats:
    return np.asarray(result._grid("demand") + result._grid("consumed"))


def largest(result: Result, count: int, among: Mask | None = None) -> Ints:
    """The indices of the products with the most turnover, in the case's order."""
    turnover = result.case.scales.unit_value * _needed(result).sum(axis=1)
    ranked = np.argsort(-turnover, kind="stable")
    return np.sort((ranked if among is None else ranked[among[ranked]])[:count])


def cover(result: Result) -> Floats:
    """Periods of cover, as `COVER` defines them. The value is NaN where stock outlasts all demand."""
    stock, demand = result._grid("stock"), np.maximum(_needed(result), 0)
    held = stock > 1e-7 * result.case.scales.quantity[:, None]
    so_far, period = np.cumsum(demand, axis=1), np.arange(stock.shape[1])
    reach = so_far + np.maximum(stock, 0)
    # The last period whose demand is met in full, and then a share of the next one's.
    last = np.array([np.searchsorted(row, ends, "right") for row, ends in zip(so_far, reach, strict=True)]) - 1
    rate = np.take_along_axis(demand, np.minimum(last + 1, period[-1]), axis=1)
    share = (reach - np.take_along_axis(so_far, last, axis=1)) / np.where(rate > 0, rate, np.nan)
    return np.where(held, last - period + share, 0.0)


def advice(result: Result) -> list[str]:
    """How the plan is to be read. Each line appears only where it is true."""
    case = result.case
    read = floor.routes_in_words(case), _lead_times(case), _setup_times(result), _minimum_lots(case)
    expected = _running_short(result), _lost(result), floor.waste_in_words(result)
    return [line for line in (*read, *expected, _never_reacts(result), _end_of_horizon(result)) if line]


def _names(case: Case, products: Mask) -> str:
    if products.all() and len(products) > 1:
        return "every product"
    return some([labels.text(case.products[i]) for i in np.flatnonzero(products)], 3)


def _by_route(case: Case, routes: Mask, figure: Callable[[int], object]) -> str:
    """The first few products with such routes, each with its figure, or with its routes' if those differ."""
    products, named = np.unique(case.routes.product[routes]), []
    for i in products[:5].tolist():
        own = np.flatnonzero(case.routes.product == i).tolist()
        figures = [f"{figure(k)} by {label(case.routes.name[k])}" for k in own if routes[k]]
        alike, name = len({figure(k) for k in own}) == 1, label(case.products[i])
        plain = alike and not (name[-1:].isdigit() and has_run_list(case))  # A part's code often ends in a number.
        named.append(f"{name} {figure(own[0])}" if plain else f"{name} ({figure(own[0]) if alike else some(figures)})")
    return some(named + [""] * (len(products) - 5))


def _lead_times(case: Case) -> str:
    if not (lead_time := case.routes.lead_time).any():
        return ""
    length = f", each of one {case._units['time']}" if "time" in case._units else ""
    times = _by_route(case, lead_time > 0, lead_time.item)
    dated = "made or ordered" if purchased(case).any() else "made"
    return f"Lead times are read as whole periods{length}: {times}. Production is dated when it is {dated}."


def _setup_times(result: Result) -> str:
    case = result.case
    if not (case.routes.setup_time.any() or case.changeovers.setup_time.any()):
        return ""
    unit = f" ({case._units['resource']})" if "resource" in case._units else ""
    if has_run_list(case):
        what = "Set-up and changeover" if len(case.changeovers) else "Set-up"
        saved = ", and a line keeps its set-up from one period to the next" * (case.lines is not None)
        return f"{what} times are read in the unit of capacity{unit}{saved}. {floor.setup_share(result)}".strip()
    times = [
        f"{label(case.products[i])} {case.setup_time[r, i]:,.4g}"
        + f" on {label(case.resources[r])}" * (len(case.resources) > 1)
        for i, r in np.argwhere(case.setup_time.T)
    ]
    taken, held = (case.setup_time @ result._grid("setup")).sum(axis=1), case.capacity.sum(axis=1)
    share = np.divide(taken, held, out=np.zeros(len(held)), where=held > 0)
    of = "capacity" if len(held) == 1 else f"the capacity of {label(case.resources[share.argmax()])}"
    return (
        f"Set-up times are read in the unit of capacity{unit}, once in each period in which a product is made: "
        f"{some(times)}. In this plan they take {share.max():.1%} of {of}."
    )


def _minimum_lots(case: Case) -> str:
    least, lots = case.routes.min_lot.min(axis=1), case.routes.min_lot.max(axis=1)

    def size(i: int) -> str:
        return amount(lots[i]) if least[i] == lots[i] else f"{amount(least[i])} to {amount(lots[i])} by period"

    listed, made = _by_route(case, lots > 0, size), "made or bought" if purchased(case).any() else "made"
    return f"A product is {made} in lots of at least its min_lot, or not at all: {listed}." * bool(lots.any())


def _running_short(result: Result) -> str:
    """Every product that is short in the periods to be acted on is named, up to a screenful."""
    case, table = result.case, result.shortages
    soon = table["period"].isin(case.periods[: _firm(case)])
    worst = table[soon].sort_values("expected_short", ascending=False, kind="stable").drop_duplicates("product")
    named = [
        f"{label(row.product)} ({row.chance:.0%} chance, {amount(round(row.expected_short, 4))} units, as "
        f"{_REASONS[row.reason]})"
        for row in worst.itertuples()
    ]
    first = table[~soon & ~_at_the_end(result)].drop_duplicates("product")
    later = [f"{label(row.product)} (period {label(row.period)})" for row in first.itertuples()]
    said = [f"Likely to run short now: {some(named, 40)}." if named else _greatest_risk(result)]
    said += [f"Likely to run short in a later period: {some(later)}."] * bool(later)
    return " ".join(filter(None, said))


def _at_the_end(result: Result) -> "pd.Series[bool]":
    """The shortages that arise since a last lot would have no later period to serve."""
    case, table = result.case, result.shortages
    in_lots = table["product"].isin([case.products[i] for i in np.flatnonzero(case.setup_products)])
    last = table["period"].isin(case.periods[_firm(case) :][-1:])
    return last & in_lots & (table["reason"] == "cost")


def _greatest_risk(result: Result) -> str:
    """The policy for set-ups takes such risks on purpose, so it says how great they are."""
    if result._policy is None:
        return ""
    chance = 1 - result._grid("service_level")[:, : _firm(result.case)].min(axis=1)
    worst = [i for i in np.argsort(-chance, kind="stable")[:3] if chance[i] >= 0.005]
    risks = ", ".join(f"{label(result.case.products[i])} {chance[i]:.0%}" for i in worst)
    return "No product is likely to run short now." + f" The greatest chances of it: {risks}." * bool(risks)


def _lost(result: Result) -> str:
    case = result.case
    if not case.lost.any():
        return ""
    lost, asked = (result._grid(column)[case.lost].sum() for column in ("expected_lost_sales", "demand"))
    lost *= lost > 1e-7 * asked  # A solver's 0 is not exact.
    share = f", {lost / asked:.1%} of that demand" if asked > 0 else ""
    return f"Unmet demand is lost for {_names(case, case.lost)}: expect to lose {amount(round(lost, 4))} units{share}."


def _never_reacts(result: Result) -> str:
    case = result.case
    if case.replan_every or np.count_nonzero(case.noise.spread.any(axis=0)) < _MANY:
        return ""
    claim = "is best only among" if result.status == "optimal" else "is measured only against"
    needs = ", with demand_sd in place of scenarios" * ("scenarios" in case._tables)
    return f"This plan {claim} plans that never react to demand. If you plan anew as it comes, set replan_every{needs}."


def _end_of_horizon(result: Result) -> str:
    case = result.case
    if case.shape[1] < 2:
        return ""
    stock, spend, tolerance = result._grid("stock"), result._grid("ad_spend"), 1e-3 * case.scales.quantity
    # If the horizon went on, a unit left over would cost only its holding, and service would be at the newsvendor's
    # fractile. At the end it also loses its cost, less its salvage.
    cost, over = case.unit_cost[:, -1], case.holding_cost[:, -1]
    under = case.backorder_cost[:, -1] + case.lost * np.maximum(case.prices[:, -1] - cost, 0)
    thin = (result._grid("service_level")[:, -1] * (under + over) < 0.99 * under) & (case.salvage_value < cost)
    unlimited = stock[:, -1] > case.bounds.stock.low[:, -1] + tolerance
    falls = (stock[:, -1] < stock[:, -2] - tolerance) & (case.noise.spread[:, -1] > 0)
    falls &= ~case.setup_products  # Between lots it falls anyway.
    # Advertising would have paid back later too, unless goodwill is gone within the period.
    fades = (spend[:, -1] < 0.9 * spend[:, -2]) & (case.goodwill_decay < 1)
    fades &= spend[:, -2] > 1e-6 * case.ad_cost * case.scales.advertising**2
    fades &= result._grid("advertising")[:, -1] < 0.999 * case.bounds.advertising.high[:, -1]
    run_out = set(result.shortages["product"][_at_the_end(result)])
    too_late = (case.lead_time > 0) & (case.min_production[:, -1] == 0)  # On every route.
    bought = case.routes.by_product(purchased(case), np.logical_and)
    ending = {
        "stock": (falls & unlimited & thin) | np.array([product in run_out for product in case.products]),
        "production": too_late & ~bought,
        "orders": too_late & bought,
        "advertising": fades,
    }
    what = [f"{name} of {_names(case, products)}" for name, products in ending.items() if products.any()]
    if case.campaigns:
        table, spent = case.campaigns, campaigns.spend(result)
        fading = (spent[:, -1] < 0.9 * spent[:, -4:-1].max(axis=1)) & (table.goodwill_decay < 1)
        fading &= spent[:, -1] < 0.999 * table.spend(table.bounds.high)[:, -1]
        what += [f"spend on {some(list(map(label, table.name[fading])), 3)}"] * bool(fading.any())
    if not what:
        return ""
    return (
        f"The last periods run down only because the horizon ends ({'; '.join(what)}). If the business goes on, plan a "
        "longer horizon than you act on. For stock, a salvage_value near the unit cost or a min_stock in the last "
        "period also helps."
    )
