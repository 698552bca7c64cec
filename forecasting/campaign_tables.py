"""Fitted campaigns as the tables `campaigns` and `lifts`, alone or among those that a case has already."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from goodstock.forecasting.campaigns import FittedCampaigns
from goodstock.models import labels
from goodstock.models.errors import Findings, some
from goodstock.models.grids import decayed_sums
from goodstock.models.tables.grid import match_column
from goodstock.models.types import Floats, Ints, Label, Mask

_FITTED = ["goodwill_decay", "ad_cost", "initial_goodwill"]
_CURVE = ["response", "half_saturation", "slope"]
_LIFTS = ["campaign", "product", "ad_response"]


def _column(frame: pd.DataFrame, name: str) -> pd.Series:
    return frame[name] if name in frame else pd.Series(np.nan, frame.index)


def _fitted_as(fitted: FittedCampaigns, frame: pd.DataFrame) -> Ints:
    """For each row, the fitted campaign of its name, or -1."""
    return match_column(frame, "campaign", [one.name for one in fitted.each])


def with_campaigns(fitted: FittedCampaigns, tables: Mapping[str, pd.DataFrame]) -> dict[str, pd.DataFrame]:
    """A campaign that the case has gets the fitted figures and keeps its limits. The case's others stay as they are."""
    if not fitted:
        return dict(tables)
    new, lifts = fitted.table()[["campaign", "channel", *_FITTED, "max_ad_spend"]], fitted.lifts()[_LIFTS]
    new = new.dropna(axis=1, how="all")
    if "campaigns" in tables:
        old = tables["campaigns"]
        source, own = _fitted_as(fitted, old), _column(old, "period").isna().to_numpy()
        spelt = dict(zip(new["campaign"].to_numpy()[source[source >= 0]], old["campaign"][source >= 0], strict=True))
        lifts["campaign"] = pd.Series([spelt.get(name, name) for name in lifts["campaign"]], dtype=object)
        if "lifts" in tables:
            lifts = pd.concat([_other_lifts(fitted, tables["lifts"], old[own]), lifts], ignore_index=True)
        added = new[~np.isin(np.arange(len(new)), source[own])]
        new = pd.concat([_refitted(old.copy(), new, source, own), added], ignore_index=True)
    others = {name: frame for name, frame in tables.items() if name != "lifts"}
    return others | {"campaigns": new} | ({"lifts": lifts} if len(lifts) else {})


def _refitted(old: pd.DataFrame, new: pd.DataFrame, source: Ints, own: Mask) -> pd.DataFrame:
    """`own` marks the rows without a period."""
    ours = source >= 0
    for name in {*_FITTED, *_CURVE} & set(old.columns):
        old[name] = old[name].mask(ours)
    for name in _FITTED:
        old[name] = np.where(ours & own, new[name].to_numpy()[source], _column(old, name))
    if "channel" in new:
        channel = _column(old, "channel").astype(object)
        old["channel"] = channel.mask(ours & own & channel.isna(), new["channel"].to_numpy()[source])
    # The cap gives way to a least spend that the user asked for. A period's row falls back on its campaign's.
    least, most = (_column(old, name).to_numpy(float) for name in ("min_ad_spend", "max_ad_spend"))
    general, cap = np.full((2, len(new) + 1), np.nan), new["max_ad_spend"].to_numpy()[source]
    general[:, source[own]] = least[own], most[own]
    holding = np.where(np.isnan([least, most]), general[:, source], [least, most])
    changed = ours & (own | ~np.isnan(most) | (holding[0] > cap))
    old["max_ad_spend"] = np.where(changed, np.fmin(holding[1], np.fmax(cap, holding[0])), most)
    return old


def _other_lifts(fitted: FittedCampaigns, lifts: pd.DataFrame, campaigns: pd.DataFrame) -> pd.DataFrame:
    """Those that the fit does not replace. A refitted campaign's are restated in its new Y, if it was linear."""
    row, refitted = match_column(lifts, "campaign", campaigns["campaign"].tolist()), _fitted_as(fitted, lifts) >= 0
    cost = np.append(_column(campaigns, "ad_cost").to_numpy(float), 1.0)[row]
    hill = np.append(_column(campaigns, "response") == "hill", False)[row]
    restated = lifts.assign(
        ad_response=_column(lifts, "ad_response") / np.sqrt(np.where(refitted & (cost > 0), cost, 1))
    )
    return restated[~(refitted & (hill | (match_column(lifts, "product", fitted.products) >= 0)))]


def lifted_in_case(tables: Mapping[str, pd.DataFrame], products: Sequence[Label]) -> Mask:
    """The products that the case's own campaigns move."""
    if "lifts" not in tables:
        return np.zeros(len(products), bool)
    moved = tables["lifts"][_column(tables["lifts"], "ad_response").fillna(0) != 0]
    return np.isin(np.arange(len(products)), match_column(moved, "product", products))


def warn_of_old_campaigns(
    fitted: FittedCampaigns, tables: Mapping[str, pd.DataFrame], kept: bool, findings: Findings
) -> None:
    """`kept` says whether the case's forecast stays."""
    if "campaigns" not in tables or "lifts" not in tables:
        return
    campaigns, lifts = tables["campaigns"], tables["lifts"]
    refitted, known = _fitted_as(fitted, lifts) >= 0, match_column(lifts, "product", fitted.products) >= 0
    hills = campaigns["campaign"][_column(campaigns, "response") == "hill"].tolist()
    hill = match_column(lifts, "campaign", hills) >= 0
    for chosen, column, notice in (
        (refitted, "campaign", "The case's campaigns get the fitted decay, goodwill and lifts, and keep their limits"),
        (refitted & hill, "campaign", "A Hill curve of the case is replaced by the fitted linear response"),
        (refitted & hill & ~known, "product", "Its lifts for products with no history are removed"),
        (
            ~refitted & known & (bool(fitted) or not kept),
            "campaign",
            "The case's other campaigns are kept, though the fit already holds what they did in the history. If they "
            "ran then, that is counted twice: remove them, or fit them under their names with --channels or --brand",
        ),
    ):
        if chosen.any():
            findings.notice(f"{notice} ({some(list(map(labels.text, lifts[column][chosen].unique())))}).")


def lift_in_case(fitted: FittedCampaigns, tables: Mapping[str, pd.DataFrame], spend: Floats) -> Floats:
    """What the written tables expect of the fitted campaigns at a spend of [campaign, period]: [product, period]."""
    responses = np.zeros((len(fitted.products) + 1, len(fitted) + 1))  # Rows that match nothing land at index -1.
    if not fitted or "lifts" not in tables:
        return np.zeros((len(fitted.products), spend.shape[1]))
    lifts, own = tables["lifts"], tables["campaigns"][_column(tables["campaigns"], "period").isna()]
    responses[match_column(lifts, "product", fitted.products), _fitted_as(fitted, lifts)] = lifts["ad_response"]
    rows = np.argmax(_fitted_as(fitted, own) == np.arange(len(fitted))[:, None], axis=1)
    decay, cost, opening = own[_FITTED].to_numpy(float)[rows].T
    return responses[:-1, :-1] @ decayed_sums(np.sqrt(spend / cost[:, None]), 1 - decay, opening)
