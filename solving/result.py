"""What a solve gives the user. Every figure is recomputed from the plan's decisions."""

from dataclasses import asdict, dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal

import cloudpickle
import numpy as np
import pandas as pd

from goodstock.decomposition.solution import Step, relative_gap
from goodstock.decomposition.trail import Mark
from goodstock.models.accounts import Accounts
from goodstock.models.campaign_plans import CAMPAIGN_COLUMNS
from goodstock.models.case import Case
from goodstock.models.components.stock import service_levels
from goodstock.models.labels import as_index
from goodstock.models.plans import PLAN_COLUMNS
from goodstock.models.records import FORMAT, plain
from goodstock.models.runs import RUN_COLUMNS
from goodstock.models.types import Floats, Mask
from goodstock.solving.bridge.found import ByIndex
from goodstock.solving.campaign_returns import Returns, campaign_returns
from goodstock.solving.certify import BoundSource
from goodstock.solving.conflicts.conflict import Conflict
from goodstock.solving.extension import Extension, name_of
from goodstock.solving.in_force import InForce
from goodstock.solving.notices import NOTICE_COLUMNS, Notice, Reader
from goodstock.solving.run_list import PURCHASE_COLUMNS, RUN_LIST_COLUMNS, find_purchases, find_run_list, has_run_list
from goodstock.solving.shadow_prices import binding
from goodstock.solving.shadow_prices.shadow import ShadowPrices
from goodstock.solving.shortages import SHORTAGE_COLUMNS, find_shortages

if TYPE_CHECKING:
    from goodstock.decomposition.dynamic.plant.policy import PlantTerms
    from goodstock.decomposition.dynamic.policy import Terms
    from goodstock.models.program.model import Model

Status = Literal["optimal", "rolling", "locally_optimal", "feasible", "infeasible", "failed"]

CAPACITY_COLUMNS = {
    "period": "The period.",
    "resource": "The line, machine or crew.",
    "capacity": "Capacity in regular time.",
    "used": "Capacity that the plan takes, overtime included.",
    "overtime": "Capacity bought beyond regular time.",
    "shadow_price": "Profit from one more unit of capacity.",
}
#: A further column, under the policy for set-ups.
EXPECTED_USE = {"expected_use": "An estimate of the use on average over all that demand may do."}


def by_product(case: Case, **columns: Floats | Mask) -> pd.DataFrame:
    """Arrays of [product, period] as a table, by product and then period."""
    count, periods = case.shape
    keys = {
        "product": pd.Series(as_index(case.products).repeat(periods)),
        "period": pd.Series(as_index(case.periods)[np.tile(np.arange(periods), count)]),
    }
    return pd.DataFrame(keys | {name: values.ravel() for name, values in columns.items()})


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """`profit` is None, and the tables are empty, where `status` is infeasible or failed."""

    case: Case
    status: Status
    method: str
    profit: float | None = None
    #: No plan earns more than this. None where nothing is proven.
    upper_bound: float | None = None
    iterations: int = 0
    #: From the case in memory to this result; and the part of it inside the solver.
    seconds: float = 0.0
    solver_seconds: float = 0.0
    #: The text of each of the `notices`.
    warnings: tuple[str, ...] = ()
    #: Why the status is not optimal.
    message: str = ""
    #: Revenue and costs, signed so that they add up to the profit.
    parts: dict[str, float] = field(default_factory=dict)
    #: The solved Pyomo model, with values and duals; None unless Ipopt ran, or the model was extended.
    model: "Model | None" = None
    #: The values of the user's own variables, by name: a number, or a dict by index.
    variables: dict[str, ByIndex] = field(default_factory=dict)
    #: The function that changed the model, if one did.
    extension: Extension | None = None
    _model_changed: bool = False
    _accounts: Accounts | None = None
    _shadow_prices: ShadowPrices | None = None
    _in_force: InForce | None = None
    _steps: tuple[Step, ...] = ()
    _conflict: Conflict | None = None
    _trail: tuple[Mark, ...] = ()
    #: The rows that the trail is of, unless they are those of capacity alone.
    _traced: pd.DataFrame | None = None
    _bound_source: BoundSource | None = None
    #: What `warnings` and `message` put into words.
    _notices: tuple[Notice, ...] = ()
    _outcome: Notice | None = None
    #: Under re-planning, how far the review's own bound is above the profit, if its search stopped short.
    _review_gap: float | None = None
    #: What the policy for set-ups is built from, if that made the plan.
    _policy: "Terms | PlantTerms | None" = None
    #: The policy's estimates for the campaigns, from the program that planned them.
    _returns: Returns | None = None
    #: That policy's mean use of capacity [resource, period], where it is known.
    _expected_use: Floats | None = None

    def _with(self, *notices: Notice) -> "Result":
        return replace(self, _notices=(*self._notices, *notices))._worded("python")

    def _worded(self, reader: Reader) -> "Result":
        message = self.message if self._outcome is None else self._outcome.worded(reader)
        return replace(self, warnings=tuple(notice.worded(reader) for notice in self._notices), message=message)

    @property
    def bound_source(self) -> BoundSource | None:
        """`recomputed` if the bound was worked out anew from multipliers, and `solver` if it is a search's own."""
        return None if self.upper_bound is None else self._bound_source

    @cached_property
    def notices(self) -> pd.DataFrame:
        """A row for each of the `warnings`: its code, its text, and the products and periods that it is about."""
        rows = [
            (notice.code, text, list(notice.products), list(notice.periods))
            for notice, text in zip(self._notices, self.warnings, strict=True)
        ]
        return pd.DataFrame(rows, columns=list(NOTICE_COLUMNS))

    @property
    def gap(self) -> float | None:
        """(upper_bound - profit) / max(1, |profit|). Under re-planning only `simulate` can measure it."""
        if self.profit is None or self.upper_bound is None or self.status == "rolling":
            return None
        return relative_gap(self.upper_bound, self.profit)

    @property
    def _extended_by(self) -> str | None:
        """What a saved plan says of its extension. It is for people to read, and is never run."""
        return name_of(self.extension) or ("a changed model" if self._model_changed else None)

    @cached_property
    def plan(self) -> pd.DataFrame:
        if (accounts := self._accounts) is None:
            return pd.DataFrame(columns=list(PLAN_COLUMNS))
        shape = self.case.shape
        return by_product(
            self.case,
            production=accounts.plan.production,
            advertising=accounts.plan.advertising,
            ad_spend=accounts.ad_spend,
            goodwill=accounts.goodwill,
            demand=accounts.demand + self.case.firm_orders,
            stock=accounts.stock,
            expected_backorders=accounts.backorders,
            service_level=service_levels(self.case, accounts),
            expected_lost_sales=accounts.lost_sales,
            reserve=np.broadcast_to(accounts.plan.reserve, shape),
            setup=self.case.routes.by_product(accounts.plan.setups, np.logical_or),
            firm=np.broadcast_to(np.arange(shape[1]) < (self.case.replan_every or shape[1]), shape),
            consumed=accounts.consumed,
            write_off=np.broadcast_to(accounts.plan.write_off, shape),
            expected_waste=accounts.waste,
        )

    @cached_property
    def runs(self) -> pd.DataFrame:
        """A row for each product, route and period with production or a set-up."""
        if (accounts := self._accounts) is None:
            return pd.DataFrame(columns=list(RUN_COLUMNS))
        case, running = self.case, accounts.plan.setups
        paid, carried_in = (
            accounts.values.get("setup_paid", running) > 0,
            accounts.values.get("carried_in", 0 * running) > 0,
        )
        k, t = np.nonzero(running | paid)
        names = (*case.labels_along("route").values(), case.periods)
        keys = [pd.Series(as_index(labels)[at]) for labels, at in zip(names, (k, k, t), strict=True)]
        columns = *keys, accounts.plan.runs[k, t], paid[k, t], carried_in[k, t]
        return pd.DataFrame(dict(zip(RUN_COLUMNS, columns, strict=True)))

    @cached_property
    def campaign_plan(self) -> pd.DataFrame:
        """A row for each campaign and period: its spend, what one more unit would earn, and why it stops there."""
        case, campaigns = self.case, self.case.campaigns
        if (accounts := self._accounts) is None or not campaigns:
            return pd.DataFrame(columns=list(CAMPAIGN_COLUMNS))
        c, t = np.indices(campaigns.min_ad_spend.shape).reshape(2, -1)
        returns = self._returns or campaign_returns(case, accounts, self._shadow_prices)
        columns = (
            pd.Series(as_index(campaigns.name)[c]),
            pd.Series(campaigns.channel[c], dtype=object),
            pd.Series(as_index(case.periods)[t]),
            *(accounts.values[name][c, t] for name in ("campaign_spend", "campaign_goodwill")),
            returns.marginal_return[c, t],
            *(pd.Series(words[c, t], dtype=object) for words in (returns.stopped_by, returns.resource)),
        )
        return pd.DataFrame(dict(zip(CAMPAIGN_COLUMNS, columns, strict=True)))

    @cached_property
    def run_list(self) -> pd.DataFrame:
        """For a plant, what each resource runs in each period, in running order, with the time that each step takes."""
        if self._accounts is None or not has_run_list(self.case):
            return pd.DataFrame(columns=list(RUN_LIST_COLUMNS))
        return find_run_list(self.case, self._accounts.plan)

    @cached_property
    def purchases(self) -> pd.DataFrame:
        """For a plant, what to buy: when it is ordered and due, how much, and its cost."""
        if self._accounts is None or not has_run_list(self.case):
            return pd.DataFrame(columns=list(PURCHASE_COLUMNS))
        return find_purchases(self.case, self._accounts.plan)

    @cached_property
    def shortages(self) -> pd.DataFrame:
        """A row for each period and product that is likely to run short: its chance, the units, and the reason."""
        if self._accounts is None:
            return pd.DataFrame(columns=list(SHORTAGE_COLUMNS))
        return find_shortages(self.case, self._accounts)

    def _grid(self, column: str) -> Floats:
        """A column of `plan` as [product, period]."""
        return self.plan[column].to_numpy(float).reshape(self.case.shape)

    @cached_property
    def capacity(self) -> pd.DataFrame:
        if (held := self._in_force) is None:
            return pd.DataFrame(columns=list(CAPACITY_COLUMNS))
        case, (resources, periods) = self.case, self.case.capacity.shape
        prices = np.full(case.capacity.shape, np.nan) if self._shadow_prices is None else self._shadow_prices.capacity
        overtime = np.where(held.overtime > 1e-8 * held.used, held.overtime, 0.0)  # Not mere rounding.
        columns = [
            pd.Series(as_index(case.periods).repeat(resources)),
            pd.Series(as_index(case.resources)[np.tile(np.arange(resources), periods)]),
            *(values.T.ravel() for values in (held.capacity, held.used, overtime, prices)),
        ]
        table = pd.DataFrame(dict(zip(CAPACITY_COLUMNS, columns, strict=True)))
        return table if self._expected_use is None else table.assign(expected_use=self._expected_use.T.ravel())

    @cached_property
    def limits(self) -> pd.DataFrame:
        """The limits that bind, and the gain from loosening each."""
        if self._accounts is None or self._shadow_prices is None or self._in_force is None:
            return pd.DataFrame(columns=list(binding.LIMIT_COLUMNS))
        return binding.binding_limits(self.case, self._accounts, self._shadow_prices, self._in_force)

    @property
    def _users_prices(self) -> dict[str, Any]:
        return self._shadow_prices.users if self._shadow_prices else {}

    @cached_property
    def shadow_prices(self) -> dict[str, Any]:
        """By name: the user's constraints, capacity, and each other limit where it binds.

        A value is a number, or a dict by index: (resource, period), (product, period), (product, route, period),
        (campaign, period), period, or the constraint's own.
        """
        prices: dict[str, Any] = {}
        for row in self.limits.itertuples():
            owner = row.resource if row.product is None else row.product
            if (campaign := getattr(row, "campaign", None)) is not None:
                prices.setdefault(row.limit, {})[campaign, row.period] = row.shadow_price
            elif row.period is None:
                prices[row.limit] = row.shadow_price
            elif (route := getattr(row, "route", None)) is not None:
                prices.setdefault(row.limit, {})[owner, route, row.period] = row.shadow_price
            else:
                prices.setdefault(row.limit, {})[row.period if owner is None else (owner, row.period)] = (
                    row.shadow_price
                )
        if self._shadow_prices is not None:
            prices["capacity"] = {(row.resource, row.period): row.shadow_price for row in self.capacity.itertuples()}
        theirs = self._users_prices
        return {f"{name} (column)" if name in theirs else name: found for name, found in prices.items()} | theirs

    @cached_property
    def history(self) -> pd.DataFrame:
        """The bounds as the method went: iteration, lower_bound, upper_bound, seconds, estimate."""
        frame = pd.DataFrame(self._steps, columns=Step._fields)
        return frame.astype({"iteration": int} | dict.fromkeys(Step._fields[1:], float))

    @cached_property
    def multipliers(self) -> pd.DataFrame:
        """The method's own capacity prices λ as it went: iteration, resource, period, price.

        Where a dual method goes beyond the paper's model, every dualised row is traced, with its name, index and sense.
        """
        case, marks = self.case, len(self._trail)
        if (rows := self._traced) is not None:
            frame = rows.iloc[np.tile(np.arange(len(rows)), marks)].reset_index(drop=True)
            frame["iteration"] = np.array([mark.iteration for mark in self._trail], int).repeat(len(rows))
            frame["price"] = np.array([mark.prices for mark in self._trail], float).ravel()
            return frame[["iteration", "resource", "period", "price", "name", "index", "sense"]]
        resources, periods = case.capacity.shape
        columns = {
            "iteration": np.array([mark.iteration for mark in self._trail], int).repeat(resources * periods),
            "resource": pd.Series(as_index(case.resources)[np.tile(np.arange(resources).repeat(periods), marks)]),
            "period": pd.Series(as_index(case.periods)[np.tile(np.arange(periods), marks * resources)]),
            "price": np.array([mark.prices for mark in self._trail], float).ravel(),
        }
        return pd.DataFrame(columns)

    @cached_property
    def conflict(self) -> pd.DataFrame:
        """For an infeasible case, limits that cannot all hold, and how far each alone would have to `give`."""
        members = self._conflict.members if self._conflict else ()
        columns = ["limit", "product", "period", "resource", "value", "needed", "give", "enough"]
        columns += ["route"] * any(member.route is not None for member in members)
        columns += ["campaign"] * any(member.campaign is not None for member in members)
        frame = pd.DataFrame(
            [asdict(member) | {"give": member.give} for member in members], columns=columns, dtype=object
        )
        return frame.astype(dict.fromkeys(("value", "needed", "give"), float) | {"enough": bool})

    def to_dict(self) -> dict[str, Any]:
        """What `goodstock solve --json` prints."""
        names = (
            "status", "method", "profit", "upper_bound", "gap", "iterations", "seconds", "solver_seconds", "warnings",
            "message", "parts", "plan", "capacity", "limits", "shadow_prices", "conflict", "history",
            "variables", "notices", "bound_source", "shortages", "runs", "run_list", "purchases", "campaign_plan",
        )  # fmt: skip
        return {"format": FORMAT, "extension": self._extended_by} | {name: plain(getattr(self, name)) for name in names}

    def __getstate__(self) -> dict[str, object]:
        # An extension is often a lambda or a nested function, which `pickle` alone cannot hold.
        return vars(self) | {"extension": cloudpickle.dumps(self.extension)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, extension=cloudpickle.loads(state["extension"]))

    def __repr__(self) -> str:
        figures = "" if self.profit is None else f", profit={self.profit:,.2f}"
        figures += "" if self.gap is None else f", gap={self.gap:.1e}"
        return f"Result({self.status} by {self.method}{figures})"
