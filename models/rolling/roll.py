"""The case from the next period on."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from goodstock.models import labels
from goodstock.models.accounts import Plan
from goodstock.models.case import Case, make_case
from goodstock.models.case.assemble import to_write
from goodstock.models.components import COMPONENTS
from goodstock.models.errors import Fault, Findings, InputError, some
from goodstock.models.periods.following import following
from goodstock.models.records import FORMAT, plain
from goodstock.models.rolling.actuals import Actuals
from goodstock.models.rolling.freeze import freeze, warn_of_frozen
from goodstock.models.rolling.rollover import Rollover
from goodstock.models.types import Floats, Json


@dataclass(frozen=True, eq=False)
class Rolled:
    case: Case
    #: Its tables, with any columns that a case does not read.
    tables: dict[str, pd.DataFrame]
    #: Forecast beside actual, for each product and period gone by.
    actuals: pd.DataFrame
    #: What each product starts the next period with.
    opening: pd.DataFrame
    notices: tuple[str, ...]
    #: What each campaign spent in the periods gone by, and the goodwill that it starts the next with.
    campaigns: pd.DataFrame

    @property
    def frozen(self) -> pd.DataFrame:
        """The next case's frozen lots, period by period."""
        case = self.case
        t, i = np.nonzero(np.isfinite(case.frozen_production).T)
        keys = {"product": labels.as_index(case.products)[i], "period": labels.as_index(case.periods)[t]}
        return pd.DataFrame(keys | {"production": case.frozen_production[i, t]})

    def to_dict(self) -> Json:
        content = {"format": FORMAT, "periods": self.case.periods, "total_ad_budget": self.case.total_ad_budget}
        tables = {"actuals": self.actuals, "opening": self.opening, "frozen": self.frozen, "campaigns": self.campaigns}
        return dict(plain(content | tables | {"warnings": self.notices}))


def roll(
    case: Case,
    frames: Mapping[str, pd.DataFrame],
    actuals: Actuals,
    keep_horizon: bool,
    findings: Findings,
    frozen: tuple[Plan, int] | None = None,
) -> Rolled:
    """`frames` are the case's tables, which may have further columns. `frozen` is a plan, and how many of its next
    periods to freeze.
    """
    gone = actuals.periods
    if gone == case.shape[1] and not keep_horizon:
        raise InputError(
            f"The actuals reach the case's last period, {labels.text(case.periods[-1])}, so no period is left. Give "
            "only the periods gone by, or add new ones with --keep-horizon."
        )
    step = Rollover(case, frames, actuals, following(case.periods, gone) if keep_horizon else [], findings)
    for component in COMPONENTS:
        component.carry(case, step)
    if keep_horizon:
        _warn_of_new_periods(step, gone, findings)
    if frozen is not None:
        freeze(step, *frozen)
    elif (still := np.isfinite(case.frozen_production[:, gone:]).any(axis=0)).any():
        periods = labels.listed(case.periods[gone:], still)
        findings.notice(f"Still frozen: period {periods}. To release it, clear frozen_production or give --freeze 0.")
    later = _checked(step)
    warn_of_frozen(later, findings)
    outcomes = _beside(case, actuals, step.outcomes)
    campaigns = pd.DataFrame(
        {
            "campaign": pd.Series(case.campaigns.name, dtype=object),
            "ad_spend": actuals.campaign_spend.sum(axis=1),
            "goodwill": step.outcomes["campaign_goodwill"][:, -1] if case.campaigns else np.empty(0),
        }
    )
    return Rolled(later, step.frames, outcomes, _opening(later, step.outcomes), tuple(findings.notices), campaigns)


def _checked(tables: Rollover) -> Case:
    try:
        units = tables.case._units
        later = make_case(to_write(tables.frames, units), ignored=tables.case._ignored, units=units)
    except InputError as error:
        raise InputError([Fault("The next case would not be valid."), *error.faults]) from None
    if list(map(labels.key, later.periods)) != list(map(labels.key, tables.periods)):
        listed = some([labels.text(period) for period in tables.periods])
        raise InputError(f"The next case's periods ({listed}) would not run in that order. Write them as dates.")
    return replace(later, _files=tables.case._files)


def _warn_of_new_periods(tables: Rollover, added: int, findings: Findings) -> None:
    case = tables.case
    new = some([labels.text(period) for period in tables.periods[-added:]])
    budget = " total_ad_budget is not topped up." * bool(np.isfinite(case.total_ad_budget))
    findings.notice(
        f"New in the horizon: {new}. Demand, prices, costs, limits and capacity there are copied from period "
        f"{labels.text(case.periods[-1])}: put in your own.{budget}"
    )


def _beside(case: Case, actuals: Actuals, outcomes: Mapping[str, Floats]) -> pd.DataFrame:
    gone = actuals.periods
    keys = {
        "product": pd.Series(labels.as_index(case.products).repeat(gone)),
        "period": pd.Series(labels.as_index(case.periods)[np.tile(np.arange(gone), case.shape[0])]),
    }
    figures = {
        "forecast": outcomes["forecast"],
        "demand": actuals.demand,
        "difference": actuals.demand - outcomes["forecast"],
        "production": actuals.production,
        "ad_spend": actuals.ad_spend,
        "lost_sales": outcomes["lost_sales"],
        "stock": outcomes["stock"],
        "count_difference": outcomes["count_difference"],
    }
    figures |= {name: outcomes[name] for name in ("consumed", "waste") if name in outcomes}
    return pd.DataFrame(keys | {name: values.ravel() for name, values in figures.items()})


def _opening(later: Case, outcomes: Mapping[str, Floats]) -> pd.DataFrame:
    columns = {
        "stock": later.initial_stock,
        "goodwill": outcomes["goodwill"][:, -1],
        "receipts": later.receipts.sum(axis=1),
    }
    return pd.DataFrame({"product": pd.Series(labels.as_index(later.products))} | columns)
