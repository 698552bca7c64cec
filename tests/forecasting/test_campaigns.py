"""Campaigns fitted by channel and brand: what is found, how the spend is read, and the case that is written."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy.optimize import least_squares
from scipy.signal import lfilter

import goodstock
from benchmarks.fit_campaigns import CHANNELS, NOISES, covered, draw_brand, held_out

from support import PRODUCT, command, command_json, faults

SPEND = {"ad_spend": CHANNELS}
PAST, AHEAD = 60, 4


def fit(history, **more):
    return goodstock.fit(history, **{"columns": SPEND, "channels": True, "brand": "brand", "season": 0} | more)


def noted(found, words):
    return [warning for warning in found.warnings if words in warning]


@cache
def quiet_brand():
    """Two products with a fiftieth of the usual noise, so that a fit must find nearly the truth."""
    brand = draw_brand(4, NOISES["independent"], products=2, periods=PAST + AHEAD)
    return brand._replace(sales=brand.expected + (brand.sales - brand.expected) / 50)


def history():
    return quiet_brand().frame(periods=PAST).drop(columns="promo")


def case(first=PAST + 1, products=("A1", "A2"), own=None, **tables):
    capacity = [{"period": first + t, "capacity": 1e6} for t in range(AHEAD)]
    rows = [PRODUCT | {"product": name} | (own or {}) for name in products]
    return goodstock.Case.from_tables(products=rows, capacity=capacity, **tables)


def written(found, folder):
    goodstock.save(found, folder / "new.json")
    return goodstock.load(folder / "new.json")


def demand_at(new, spend):
    """Equations (1) and (2), for the first campaigns."""
    table, demand = new.campaigns, new.base_demand.copy()
    for c, own in enumerate(spend):
        kept = 1 - table.goodwill_decay[c]
        goodwill = lfilter([1], [1, -kept], np.sqrt(own / table.ad_cost[c]), zi=[kept * table.initial_goodwill[c]])[0]
        demand += np.outer(table.lifts[:, c], goodwill)
    return demand


def short(**columns):
    """Two brands of two products, over too few weeks to take any time."""
    week, brand = np.tile(np.arange(1, 7), 4), np.repeat([1, 2], 12)
    rows = {"product": np.repeat(["A1", "A2", "B1", "B2"], 6), "brand": np.repeat(["A", "B"], 12), "week": week}
    rows |= {"sales": 100.0 + np.arange(24) % 5, "tv": 100.0 * week * brand, "web": 10.0 * (week % 3) * brand}
    return pd.DataFrame(rows).assign(**columns)


def most_spend(found):
    return dict(zip(found.campaigns["campaign"], found.campaigns["max_ad_spend"], strict=True))


@pytest.mark.slow
def test_intervals_hold_the_truth_under_noise_that_is_correlated_both_ways():
    shares = pd.concat([covered(draw_brand(seed, NOISES["both"], products=2)) for seed in range(20)]).mean()
    # Of 40 intervals that each hold it 90% of the time, 31 to 39 do so 19 times in 20.
    assert 31 / 40 <= shares["ad_response"] <= 39 / 40
    assert 31 / 40 <= shares["goodwill_decay"] <= 39 / 40


def test_campaigns_forecast_better_than_summed_spend():
    errors = held_out(draw_brand(1, NOISES["independent"], products=2, periods=70))
    assert errors["campaigns"] < errors["summed"]


def test_the_estimates_are_those_of_nonlinear_least_squares():
    brand = draw_brand(4, NOISES["independent"], products=2, periods=PAST + AHEAD)
    found, t = fit(brand.frame().drop(columns="promo"), season=52).campaigns, np.arange(PAST + AHEAD)

    def solved(decay):
        built = [lfilter([1], [1, d - 1], np.sqrt(own)) for d, own in zip(decay, brand.spend, strict=True)]
        wave = 2 * np.pi * t / 52
        columns = np.column_stack([*built, *((1 - d) ** t for d in decay), t**0, t, np.sin(wave), np.cos(wave)])
        coefficients = np.linalg.lstsq(columns, brand.sales.sum(axis=0))[0]
        return coefficients[:2], brand.sales.sum(axis=0) - columns @ coefficients

    decay = least_squares(lambda decay: solved(decay)[1], brand.decay, bounds=(0.02, 1)).x
    for name, theirs in (("goodwill_decay", decay), ("ad_response", solved(decay)[0])):
        assert (abs(found[name] - theirs) < 0.2 * (found[f"{name}_high"] - found[f"{name}_low"])).all()


def test_the_plan_expects_what_its_spend_would_really_bring(tmp_path):
    brand, found = quiet_brand(), fit(history(), case=case(), season=52)
    assert found.campaigns["goodwill_decay"].tolist() == approx(brand.decay, abs=0.02)
    new = written(found, tmp_path)
    assert new.campaigns.lifts == approx(brand.lifts, rel=0.05)
    result = goodstock.solve(new, method="ipopt")
    spend = result.campaign_plan["ad_spend"].to_numpy().reshape(2, AHEAD)
    more = np.sqrt(spend) - np.sqrt(brand.spend[:, PAST:])
    goodwill = [lfilter([1], [1, d - 1], own) for d, own in zip(brand.decay, more, strict=True)]
    assert spend.min() > 0
    assert result.plan["demand"].to_numpy() == approx(
        (brand.expected[:, PAST:] + brand.lifts @ goodwill).ravel(), rel=0.03
    )


def test_a_case_keeps_its_limits_and_other_campaigns_and_counts_no_spend_twice(tmp_path):
    campaigns = [
        {"campaign": "a / TV", "goodwill_decay": 0.9, "ad_cost": 4, "max_ad_spend": 500},
        {"campaign": "a / TV", "period": PAST + 4, "max_ad_spend": 50},
        {"campaign": "A / web", "goodwill_decay": 0.9, "response": "hill", "half_saturation": 9, "min_ad_spend": 5e4},
        {"campaign": "fair", "goodwill_decay": 0.5},
    ]
    pairs = ("a / TV", "A1"), ("a / TV", "Z"), ("A / web", "Z"), ("fair", "A2")
    lifts = [{"campaign": c, "product": p, "ad_response": 6} for c, p in pairs]
    own = {"ad_response": 3, "goodwill_decay": 0.5, "ad_cost": 1}
    found = fit(history(), case=case(PAST + 3, ("A1", "A2", "Z"), own, campaigns=campaigns, lifts=lifts))
    new = written(found, tmp_path)
    assert new.campaigns.name.tolist() == ["a / TV", "A / web", "fair"]
    assert new.campaigns.max_ad_spend[:2].tolist() == [[500, 50, 500, 500], [5e4] * 4]
    assert new.campaigns.lifts[2].tolist() == [3, 0, 0] and new.campaigns.lifts[:, 2].tolist() == [0, 6, 0]
    assert new.ad_response[:, 0].tolist() == [0, 0, 3] and not new.campaigns.hill.any()
    # Nothing is spent in the two weeks before the case.
    kept, tv = 1 - new.campaigns.goodwill_decay[0], np.append(quiet_brand().spend[0, :PAST], [0, 0])
    assert new.campaigns.initial_goodwill[0] == approx(lfilter([1], [1, -kept], np.sqrt(tv))[-1], rel=0.01)
    assert noted(found, "counted twice")[0].endswith("(fair).") and noted(found, "replaced by 0")


def test_a_kept_forecast_is_what_the_case_expects_at_recent_spend(tmp_path):
    new = written(fit(history(), case=case(own={"base_demand": 900}), keep_forecast=True), tmp_path)
    usual = np.sqrt(quiet_brand().spend[:, PAST - PAST // 4 : PAST]).mean(axis=1) ** 2
    assert demand_at(new, np.outer(usual, np.ones(AHEAD))) == approx(900)
    assert new.base_demand.max() < 890


def test_channels_in_step_are_not_told_apart_and_keep_their_split():
    rng = np.random.default_rng(0)
    spend = rng.uniform(0, 1_000, 30)
    sales = 200 + 2 * lfilter([1], [1, -0.5], np.sqrt(spend)) + rng.normal(0, 2, 30)
    found = fit({"week": range(30), "sales": sales, "tv": 0.9 * spend, "web": 0.1 * spend}, brand=None)
    assert noted(found, "tv and web cannot be told apart")
    assert found.campaigns["ad_response"].tolist() == approx(2 * np.sqrt([0.9, 0.1]), rel=0.05)
    assert found.campaigns["ad_response_low"].tolist() == [0, 0]


def test_the_command_shows_and_saves_the_campaigns(tmp_path):
    history().query("week > 41").to_csv(path := tmp_path / "history.csv", index=False)
    asked = "fit", path, "--ad-spend", "tv", "--ad-spend", "web", "--channels", "--brand", "brand"
    said = command(*asked, "--out", tmp_path / "fit.html", "--out", tmp_path / "fit.csv").output
    for text in (said, *((tmp_path / name).read_text() for name in ("fit.html", "fit.csv"))):
        assert "A / tv" in text and "A / web" in text
    assert "told apart" not in said
    found = command_json(*asked)
    assert [(row["brand"], row["channel"]) for row in found["campaigns"]] == [("A", "tv"), ("A", "web")]
    assert sum(row["ad_response"] for row in found["lifts"]) == approx(quiet_brand().lifts.sum(), rel=0.1)
    assert "ad_response" not in found["products"][0]


def test_each_flag_makes_its_campaigns_and_copied_spend_counts_once():
    assert most_spend(fit(short())) == {"A / tv": 600, "A / web": 20, "B / tv": 1_200, "B / web": 40}
    assert most_spend(fit(short(), channels=False)) == {"A": 600, "B": 1_200}
    assert most_spend(fit(short().query("brand == 'A'"), brand=None)) == {"tv": 600, "web": 20}


@pytest.mark.parametrize(
    ("weights", "most", "words"),
    [([1, np.nan], 600, ""), ([1, 0], 600, ""), ([0.75, 0.25], 600, "they are summed"), ([1, 1], 600, "counted once")],
)
def test_a_brands_spend_may_be_on_one_row_or_in_parts(weights, most, words):
    table = short()
    found = fit(table.assign(tv=table["tv"] * np.tile(np.repeat(weights, 6), 2)), columns={"ad_spend": "tv"})
    assert most_spend(found) == {"A / tv": most, "B / tv": 2 * most}
    assert not words or noted(found, words)


def test_daily_copies_count_once_though_a_product_has_no_row_on_some_days():
    days = pd.date_range("2027-01-04", periods=21)
    rows = [
        (name, "A", day, 5.0 + k % 3, 10.0 + k) for name in "XY" for k, day in enumerate(days) if name == "X" or k % 2
    ]
    table = pd.DataFrame(rows, columns=["product", "brand", "date", "sales", "tv"])
    assert most_spend(fit(table, columns={"ad_spend": "tv"}, per="week")) == {"A / tv": sum(range(24, 31))}


def test_one_slip_in_the_copies_is_named():
    table = short()
    table.loc[0, "tv"] = 110
    assert noted(fit(table), "in 1 it is 110 for A1 and 100 for A2")


@pytest.mark.parametrize(
    ("table", "asked", "words"),
    [
        (short(), {"brand": "make"}, "no columns are called 'make'"),
        (short(brand=["A"] * 5 + ["B"] * 19), {}, "'A1' has two brands, 'A' and 'B'"),
        (short(brand=[None] * 6 + ["B"] * 18), {}, "'A1' has spend but no brand"),
        (short(), {"brand": None}, "give --brand COLUMN"),
        (short(tv=[7, 8, 9, 1, 2, 3, 7, 8, 9, 4, 5, 6] * 2), {}, "neither summed nor counted once"),
        (short().drop(columns=CHANNELS), {"columns": None}, "no campaign to fit"),
        (short(tv=0, web=0), {}, "no campaign to fit"),
        (short(tv=[1, 2, None, 4, 5, 6] * 4, web=None), {}, "a gap"),
        (short(), {"channels": CHANNELS}, "channels is True or False"),
    ],
)
def test_bad_input_is_refused_with_its_mend(table, asked, words):
    assert words in str(faults(lambda: fit(table, **asked))[0])


def test_without_the_flags_repeated_spend_gets_a_notice_that_shows_them():
    found = fit(short(), channels=False, brand=None)
    assert noted(found, 'give --brand "brand", and --channels') and "campaigns" not in found.to_dict()
    assert noted(fit(short().drop(columns="brand"), channels=False, brand=None), "A1, A2 show the same spend")
    assert not noted(fit(short(tv=np.arange(24)), channels=False, brand=None), "same spend")
