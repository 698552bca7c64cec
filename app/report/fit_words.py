"""A fit's findings in plain words, the same in the terminal and on the page."""

from math import isnan

from goodstock.forecasting.backtest import CONTESTANTS, SQUARED
from goodstock.forecasting.fit import Fit
from goodstock.forecasting.fitted import recent
from goodstock.models.types import Json
from goodstock.report.words import counted, label, number

Rows = tuple[list[str], list[list[str]]]
_NAMES = {
    "model": "the model",
    "no_advertising": "no advertising",
    "naive": "last period",
    "seasonal_naive": "last season",
    "summed": "summed spend",
    "tie": "a tie",
}


def verdict(fit: Fit) -> list[str]:
    count, tested = len(fit.products), fit.backtest
    lines = ["A forecast and its noise. The history has no advertising."]
    if "ad_response" in fit.products:
        shown = int((fit.products["ad_response"] > 0).sum())
        lines = [f"Sales rise with advertising for {shown:,} of {count:,} products."]
        if count == 1:
            lines = ["Sales rise with advertising." if shown else "The history shows no clear effect of advertising."]
    if fit._campaigns:
        shown, asked = int((fit.campaigns["ad_response"] > 0).sum()), len(fit.campaigns)
        lifted = int((fit._campaigns.responses > 0).any(axis=1).sum())
        which = f"{shown:,} of {asked:,} campaigns, which lift" if asked > 1 else "the campaign, which lifts"
        lines = [f"Sales rise with {which} {lifted:,} of {counted(count, 'product')}."]
        if not shown:
            lines = ["The history shows no clear effect of any campaign."]
    if tested.empty:
        return [*lines, "The history is too short for a backtest."]
    wins = tested["winner"].value_counts()
    said = ", ".join(_NAMES[name] + f" for {won:,}" * (count > 1) for name, won in wins.items())
    lines.append(f"Best forecast in the backtest: {said}.")
    if (tested["winner"] == "tie").any():
        lines.append("In a tie the model did no better than a simpler forecast, such as that without advertising.")
    if tested["covered"].notna().any():
        lines.append(f"Total demand fell within its 90% band in {tested['covered'].mean():.0%} of the backtests.")
    return lines


def _figure(value: float) -> str:
    return number(value, 0 if abs(value) >= 100 else 2)


def _trend(value: float) -> str:
    return _figure(value) if abs(value) >= 0.005 else "-"


def control_rows(fit: Fit, most: int) -> Rows:
    rows = [
        [label(row.product), label(row.control), "not used" if isnan(row.effect) else _figure(row.effect),
         f"{row.assumed:,.6g}"]
        for row in fit.controls.head(most).itertuples()
    ]  # fmt: skip
    return ["product", "control", "sales per unit of it", "assumed from now on"], rows


def _interval(name: str, value: float, low: float, high: float) -> str:
    write = "{:z.2f}".format if name in ("autocorrelation", "goodwill_decay") else _figure
    return f"{write(value)} ({write(low)} to {write(high)})"


def campaign_rows(fit: Fit, most: int) -> Rows:
    """The response is that of all its products together, and the last two columns are means per period."""
    rows = []
    for one, usual in zip(fit._campaigns.each[:most], fit._campaigns.usual_intensity(1)[:, 0], strict=False):
        found, used = one.fitted.estimates, bool(one.fitted.lifts.any())
        response = _interval("", *(max(v, 0.0) for v in found["ad_response"])) if found else "-"
        remark = ", not used" if found and not used else ", not told apart" * (len(one.tied) > 1)
        decay = _interval("goodwill_decay", *found["goodwill_decay"]) if used else "-"
        brings = _figure(one.fitted.lifts.sum() * usual / one.fitted.decay) if used else "-"
        lifted = f"{int((one.fitted.lifts != 0).sum()):,} of {len(one.products):,}"
        rows.append(
            [label(one.name), lifted, response + remark, decay, _figure((recent(one.intensity) ** 2).mean()), brings]
        )
    return ["campaign", "products", "ad_response", "goodwill_decay", "recent spend", "sales from it"], rows


def lift_rows(fit: Fit, most: int) -> Rows:
    rows = [
        [label(campaign), label(product), _interval("", *figures)]
        for campaign, product, *figures in fit.lifts.head(most).itertuples(index=False)
    ]
    return ["campaign", "product", "ad_response"], rows


def estimate_rows(fit: Fit, most: int) -> Rows:
    shown = [
        "base_demand",
        *["ad_response", "goodwill_decay"] * ("ad_response" in fit.products),
        "demand_sd",
        "autocorrelation",
    ]
    found = {(row.product, row.parameter): row for row in fit.estimates.head(6 * most).itertuples()}

    def cell(row: Json, name: str) -> str:
        if (one := found.get((row["product"], name))) is None:
            return number(row.get(name))
        if name == "goodwill_decay" and not row["ad_response"]:
            return "-"
        unused = name == "ad_response" and not row[name]
        return _interval(name, one.estimate, one.low, one.high) + ", not used" * unused

    rows = [
        [label(row["product"]), *(cell(row, name) for name in shown), _trend(shape.trend),
         ", ".join(f"{length:g}" for length in shape.seasons) or "-"]
        for row, shape in zip(fit.products.head(most).to_dict("records"), fit.shapes.itertuples(), strict=False)
    ]  # fmt: skip
    return ["product", *shown, "trend", "season"], rows


def total_title(fit: Fit) -> str:
    first, last = label(fit._periods[0]), label(fit._periods[-1])
    return f"Forecast for {first}" if len(fit._periods) == 1 else f"Forecast in all, from {first} to {last}"


def total_rows(fit: Fit, most: int) -> Rows:
    """Each product's total forecast, and the standard deviation of that total, which safety stock must cover."""
    count, rows, spends = len(fit._periods), [], "ad_response" in fit.products or bool(fit._campaigns)
    for i, name in enumerate(fit.products["product"].head(most)):
        own = fit.forecast.iloc[i * count : (i + 1) * count]
        base = own["base_demand"].sum()
        advertised = base + fit._demand[1][i] @ fit._goodwill(i, fit._usual_intensity(i)) + fit._usual_lift[i].sum()
        figures = [base, *[advertised] * spends, own["cumulative_sd"].iloc[-1]]
        rows.append([label(name), *map(_figure, figures)])
    return ["product", "base_demand", *["at today's spend"] * spends, "cumulative_sd"], rows


def backtest_rows(fit: Fit, most: int) -> Rows:
    shown = [name for name in CONTESTANTS if name in fit.backtest and fit.backtest[name].notna().any()]
    rows = [
        [
            label(row["product"]),
            f"{row['origins']} x {row['periods_ahead']}",
            *(number(row[SQUARED[n]]) for n in shown),
            _NAMES[row["winner"]],
        ]
        for row in fit.backtest.head(most).to_dict("records")
    ]
    return ["product", "tries x periods", *(_NAMES[name] for name in shown), "best"], rows
