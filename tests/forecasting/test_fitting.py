import datetime as dt

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy.signal import lfilter

import goodstock
from goodstock.forecasting.backtest import Backtest
from goodstock.forecasting.product import fit_product
from goodstock.forecasting.regression import Regression
from goodstock.validation.benchmarks.fitting import coverage
from goodstock.validation.generators.histories import draw_history

from support import faults


def one(periods=60, **changes):
    return draw_history(1, periods, seed=3)[0].drop(columns="product").assign(**changes)


@pytest.fixture
def no_backtest(monkeypatch):
    """It takes most of a fit's time. All that it can do to the estimates is to withdraw a response."""
    monkeypatch.setattr("goodstock.forecasting.examine.backtest", lambda *_: Backtest({}))


def test_the_grid_solves_generalised_least_squares_across_gaps():
    rng = np.random.default_rng(0)
    times, level, rho, decay = np.delete(np.arange(30), [4, 11, 12]), rng.uniform(0, 5, 30), -0.4, 0.3
    sales, base = rng.normal(size=len(times)), np.column_stack([times**0, times])
    solved = Regression(times, sales, level, np.array([0.5, rho]), np.array([decay, 0.9])).solve(base)
    covariance = rho ** np.abs(times[:, None] - times) / (1 - rho**2)
    columns = np.column_stack([base, lfilter([1], [1, decay - 1], level)[times], (1 - decay) ** times])
    inverse = np.linalg.inv(columns.T @ np.linalg.solve(covariance, columns))
    found = inverse @ columns.T @ np.linalg.solve(covariance, sales)
    left = sales - columns @ found
    squares = left @ np.linalg.solve(covariance, left)
    ours = [part[1, 0] for part in (solved.level, solved.response, solved.response_variance, solved.likelihood)]
    assert ours == approx(
        [found[0], found[2], inverse[2, 2], -np.linalg.slogdet(covariance)[1] / 2 - 13.5 * np.log(squares)]
    )
    assert solved.level_variance[1, 0] + solved.level_slope[1, 0] ** 2 * inverse[2, 2] == approx(inverse[0, 0])


@pytest.mark.parametrize("autocorrelation", [0.0, 0.6])
def test_parameters_come_back_and_intervals_cover(autocorrelation, no_backtest):
    """With 140 products, a true coverage of 90% lies within 0.08 of the share seen but once in 500."""
    history, truth = draw_history(140, 156, seed=7, autocorrelation=autocorrelation)
    fit = goodstock.fit(history)
    assert coverage(fit, truth) == approx(dict.fromkeys(truth.columns[:5], 0.9), abs=0.08)
    for name in ("base_demand", "ad_response", "goodwill_decay", "demand_sd", "initial_goodwill"):
        ratio = fit.products[name].to_numpy() / truth[name].to_numpy()
        assert np.median(ratio) == approx(1, abs=0.04)
        assert np.median(np.abs(ratio - 1)) < 0.16


@pytest.mark.parametrize("autocorrelation", [0.0, 0.6])
def test_a_real_response_wins_the_backtest(autocorrelation):
    fit = goodstock.fit(draw_history(20, 156, seed=7, autocorrelation=autocorrelation)[0])
    assert (fit.backtest["model"] < fit.backtest["no_advertising"]).mean() > 0.75


def test_with_no_effect_one_is_rarely_claimed_and_none_is_negative(no_backtest):
    fit = goodstock.fit(draw_history(200, 104, seed=8, autocorrelation=0.5, effect=False)[0])
    assert 0 < (fit.products["ad_response"] > 0).mean() <= 0.1
    assert (fit.products["ad_response"] >= 0).all()
    assert any("may be zero" in warning for warning in fit.warnings)


def test_a_history_without_noise_gives_the_model_back():
    spend = np.random.default_rng(1).uniform(0, 900, 40)
    goodwill = lfilter([1], [1, -0.65], np.sqrt(spend), zi=[0.65 * 80])[0]
    fit = goodstock.fit({"period": range(40), "sales": 200 + 3 * goodwill, "ad_spend": spend})
    expected = {
        "base_demand": 200,
        "ad_response": 3,
        "goodwill_decay": 0.35,
        "ad_cost": 1,
        "initial_goodwill": goodwill[-1],
    }
    assert fit.products.iloc[0][list(expected)].to_dict() == approx(expected, rel=0.02)
    assert fit.products["max_advertising"][0] == approx(spend.max() ** 0.5)


@pytest.mark.parametrize("skipped", [0, 3])
def test_cumulative_sd_is_that_of_the_forecasts_real_errors(skipped):
    paths = 100 + lfilter([10], [1, -0.7], np.random.default_rng(2).normal(size=(400, 260)), axis=1)[:, 50:]
    scores = []
    for path in paths:
        base, spread = fit_product(path[:195], None, ()).forecast(195 + skipped, 12)
        scores.append(np.cumsum(path[195 + skipped :][:12] - base) / spread)
    assert np.std(scores, axis=0) == approx(1, abs=0.13)


def test_trend_and_season_go_into_the_forecast():
    t = np.arange(60)
    truth = 500 + 4 * t + 90 * np.cos(np.pi * t / 6)
    months = pd.date_range("2022-01-31", periods=48, freq="ME")
    fit = goodstock.fit({"month": months, "sales": truth[:48] + np.random.default_rng(0).normal(0, 5, 48)})
    assert fit.forecast["base_demand"].to_numpy() == approx(truth[48:], rel=0.02)
    assert fit.forecast["period"][1] == dt.date(2026, 2, 28)
    assert list(fit.products.columns) == ["product", "base_demand", "demand_sd"]


def test_the_backtest_sees_no_future():
    sales = np.r_[np.full(42, 10.0), np.full(6, 70.0)]
    (row,) = goodstock.fit({"period": range(48), "sales": sales}).backtest.itertuples()
    assert (row.origins, row.periods_ahead) == (5, 6)
    assert row.model == row.naive == approx(60 * (2 + 6) / 30)


@pytest.mark.parametrize(
    ("history", "words"),
    [
        (one(10), "too few to tell a response"),
        (one(ad_spend=500), "never varies"),
        (one(ad_spend=0), "never varies"),
        (one(sales=lambda frame: 900 - 8 * np.sqrt(frame["ad_spend"]) + np.arange(60) % 7), "may be zero"),
        (one(sales=0), "no sales"),
        (one(2), "noise cannot be told"),
        (one(1), "noise cannot be told"),
    ],
)
def test_it_says_when_the_data_cannot_tell(history, words):
    fit = goodstock.fit(history)
    assert any(words in warning for warning in fit.warnings)
    assert fit.products["ad_response"][0] == 0


def test_gaps_and_duplicates_are_reported():
    assert "no ad_spend for period 6" in faults(lambda: goodstock.fit(one().drop(index=5)))[0].message
    assert "duplicate of row 6" in faults(lambda: goodstock.fit(one().iloc[[*range(60), 5]]))[0].message
    gappy = goodstock.fit(one().drop(index=5, columns="ad_spend"))
    assert "no sales for period 6" in gappy.warnings[0]
    assert gappy.shapes["periods"][0] == 59


@pytest.mark.parametrize(
    ("periods", "following"),
    [
        (["Oct 2026", "Nov 2026", "Dec 2026"], "Jan 2027"),
        (["2026-10", "2026-11", "2026-12"], "2027-01"),
        (["2026-W51", "2026-W52", "2026-W53"], "2027-W01"),
        (["Q2 2026", "Q3 2026", "Q4 2026"], "Q1 2027"),
        ([1958, 1959, 1960], 1961),
        (["wk08", "wk09", "wk10"], "wk11"),
        ([202611, 202612, 202701], "2027-02-01"),
        (["14/12/2026", "21/12/2026", "28/12/2026"], "2027-01-04"),
        (["spring", "summer", "autumn"], "next 1"),
        (pd.bdate_range("2026-11-30", "2026-12-18"), dt.date(2026, 12, 21)),
    ],
)
def test_the_forecast_goes_on_from_the_last_period(periods, following):
    fit = goodstock.fit({"period": periods, "sales": np.arange(len(periods)) % 2}, 1)
    assert fit.forecast["period"].tolist() == [following]
    assert not any("gap" in warning for warning in fit.warnings)


@pytest.mark.parametrize(
    ("periods", "words"),
    [
        (["01/01/2026", "01/02/2026", "01/03/2026"], "day or the month"),
        (["2026-01-05", "2026-01-12", "2026-01-19", "2026-01-22", "2026-01-26", "2026-02-02"], "out of step"),
    ],
)
def test_periods_with_no_clear_rhythm_are_refused(periods, words):
    assert words in faults(lambda: goodstock.fit({"period": periods, "sales": 1}))[0].message


def test_cumulative_sd_allows_for_the_doubt_about_the_response():
    """Spend starts late and then stays, so its lasting effect is hard to tell."""
    rng, scores = np.random.default_rng(4), []
    for _ in range(150):
        level = np.r_[np.zeros(35), rng.uniform(15, 35, 17)]
        level = np.r_[level, np.full(12, level[-13:].mean())]
        sales = 500 + 3 * lfilter([1], [1, -0.8], level) + rng.normal(0, 25, 64)
        fitted = fit_product(sales[:52], level[:52], ())
        base, spread = fitted.forecast(52, 12)
        scores.append((sales[52:] - base - fitted.response * fitted.goodwill(level)[52:]).sum() / spread[-1])
    assert np.mean(np.abs(scores) < 1.645) == approx(0.9, abs=0.08)
