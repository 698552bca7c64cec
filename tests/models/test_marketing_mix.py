"""A curve that is typed in by the manual's table gives the lift of the tool's own formula."""

import re
from pathlib import Path

import numpy as np
import pytest
from pytest import approx

from goodstock import Case

PAGE = (Path(__file__).parents[2] / "docs" / "marketing-mix.md").read_text(encoding="utf-8")
MEDIA = np.array([900.0, 0, 0, 2500, 400, 0, 1200, 3100, 0, 700, 0, 1500])
SALES = np.array([510.0, 470, 440, 690, 600, 520, 580, 760, 610, 590, 500, 620])
JAM = {"product": "jam", "price": 9, "unit_cost": 4, "holding_cost": 1, "backorder_cost": 3, "base_demand": 5}
COST, SHARE = 0.04, 0.25


def lift_by_the_manual(tool, media, **fitted):
    names = fitted | {"cost": COST, "share": SHARE}
    rows = re.findall(r"^\| `(\w+)` \| `(.+?)` \| `(.+?)` \| `(.+?)` \|$", PAGE, re.MULTILINE)
    typed = {column: eval(formulas[tool], names) for column, *formulas in rows}
    case = Case.from_tables(
        products=[JAM],
        capacity={"period": list(range(len(media))), "capacity": [1e4] * len(media)},
        lifts=[{"campaign": "tv", "product": "jam", "ad_response": typed.pop("ad_response")}],
        campaigns=[{"campaign": "tv", "response": "hill"} | typed],
    )
    return case.campaigns.lift(COST * media[None])[0] / SHARE


def windowed(media, alpha, periods, normalised=True):
    weights = alpha ** np.arange(periods)
    return np.convolve(media, weights / weights.sum() if normalised else weights)[: len(media)]


def test_robyn():
    adstock = windowed(MEDIA, 0.6, len(MEDIA), normalised=False)
    inflexion = 0.55 * adstock.min() + 0.45 * adstock.max()
    theirs = 310 * adstock**2.2 / (adstock**2.2 + inflexion**2.2)
    assert lift_by_the_manual(0, MEDIA, theta=0.6, alpha=2.2, inflexion=inflexion, coef=310) == approx(theirs)


def test_meridian_agrees_until_spend_leaves_its_window():
    median = np.median(MEDIA[MEDIA > 0])
    theirs = 0.8 * SALES.std() / (1 + (windowed(MEDIA / median, 0.5, 9) / 1.2) ** -0.9)
    fitted = {"alpha_m": 0.5, "slope_m": 0.9, "ec_m": 1.2, "beta_gm": 0.8, "median": median, "kpi_sd": SALES.std()}
    ours = lift_by_the_manual(1, MEDIA, weights=sum(0.5**lag for lag in range(9)), **fitted)
    assert ours[:9] == approx(theirs[:9])
    assert (ours[9:] > theirs[9:]).all() and ours == approx(theirs, rel=3e-3)


@pytest.mark.parametrize("normalised", [True, False])
def test_pymc_marketing(normalised):
    def theirs(media):
        return 0.3 * SALES.max() / (1 + np.exp(-1.4 * np.log(windowed(media / MEDIA.max(), 0.7, 6, normalised) / 0.4)))

    fitted = {"alpha": 0.7, "slope": 1.4, "kappa": 0.4, "beta": 0.3}
    fitted |= {"channel_scale": MEDIA.max(), "target_scale": SALES.max()}
    weights = sum(0.7**lag for lag in range(6)) if normalised else 1
    assert lift_by_the_manual(2, MEDIA, weights=weights, **fitted)[:6] == approx(theirs(MEDIA)[:6])
    steady, weights = np.full(60, 1000.0), 1 / (1 - 0.7 ** (1 if normalised else 6))
    assert lift_by_the_manual(2, steady, weights=weights, **fitted)[-1] == approx(theirs(steady)[-1])
