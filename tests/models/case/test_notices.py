"""Input that is allowed, but is often not what was meant."""

import datetime as dt
import pickle

import pytest

import goodstock
from goodstock import Case, InputError
from goodstock.report.words import how_sure

COSTS = {"price": 24, "unit_cost": 12, "holding_cost": 1, "backorder_cost": 2, "base_demand": 100}


def build(periods=(1, 2), names=("Mayo",), columns=None, **tables):
    products = [{"product": name} | COSTS | (columns or {}) for name in names]
    return Case.from_tables(
        **{"products": products, "capacity": [{"period": t, "capacity": 500} for t in periods]} | tables
    )


def days(*numbers):
    return [dt.date(2027, 1, number) for number in numbers]


@pytest.mark.parametrize(
    ("periods", "said"),
    [
        (["Wk 1", "Wk 10", "Wk 11", "Wk 2"], "Wk 1, Wk 10, Wk 11, Wk 2, which is not their natural order"),
        (["Apr", "Feb", "Jan", "Mar"], "Apr, Feb, Jan, Mar, which is not"),
        (["P3", "P2", "P1"], "natural order"),
        (["Fri", "Mon", "Thu", "Tue"], "natural order"),
        (["2027-01", "2027-02", "2027-04"], "skip 2027-03"),
        (["Nov", "Dec", "Feb"], "skip January"),
        ([1, 2, 5], "skip 3, 4"),
        ([202611, 202612, 202702], "skip 202701"),
        (["Week 1", "Week 2", "Week 4"], "skip Week 3"),
        (days(4, 11, 25), "skip 2027-01-18"),
        (days(4, 5, 7), "skip 2027-01-06"),
    ],
)
def test_periods_out_of_turn_or_skipped_are_named(periods, said):
    (warning,) = build(periods).warnings
    assert said in warning


@pytest.mark.parametrize(
    "periods",
    [
        ["Nov", "Dec", "Jan"], ["Wk 51", "Wk 52", "Wk 1"], ["Q3", "Q4", "Q1"], [202612, 202701, 202702], [10, 20, 30],
        days(7, 8, 11, 12), ["2027-01-31", "2027-02-28", "2027-03-31"], ["spring", "summer"], ["Thu", "Fri", "Mon"],
    ],
)  # fmt: skip
def test_sound_periods_get_no_notice(periods):
    assert not build(periods).warnings


@pytest.mark.parametrize(("ours", "theirs"), [([46391, 46398], days(11, 4)), (days(4, 11), [46398, 46391])])
def test_a_serial_date_is_the_date(ours, theirs):
    forecast = {"product": ["Mayo"] * 2, "period": theirs, "base_demand": [11, 4]}
    assert build(ours, forecast=forecast).base_demand.tolist() == [[4, 11]]


def test_letter_case_may_differ_where_it_leaves_one_product():
    forecast = [{"product": "MAYO", "period": 1, "base_demand": 7}]
    case = build(forecast=forecast)
    assert case.base_demand.tolist() == [[7, 100]]
    assert "'MAYO' as 'Mayo'" in case.warnings[0]
    assert build(names=["Mayo", "MAYO"], forecast=forecast).base_demand[:, 0].tolist() == [100, 7]
    with pytest.raises(InputError, match="not a product"):
        build(names=["Mayo", "mayo"], forecast=forecast)


@pytest.mark.parametrize(
    ("lines", "alike"), [(["L1", "L2"], True), (["Line A", "Line B"], True), (["Mix", "Fill"], False)]
)
def test_no_resource_and_alike_resources(lines, alike):
    capacity = {"period": [1, 1], "resource": lines, "capacity": [500, 400]}
    usage = {"product": ["Ketchup"] * 2, "resource": lines, "capacity_use": [1, 2]}
    said = " ".join(build(names=["Ketchup", "Mayo"], capacity=capacity, usage=usage).warnings)
    assert "no resource is used by Mayo" in said
    assert ("each unit of Ketchup takes capacity on every" in said) == alike


def test_the_verdict_names_ignored_rules_and_nothing_else():
    columns = {
        "Yield (%)": 98,
        "Batch size": 1500,
        "category": "sauce",
        "Cost centre": 7,
        "notes": "max 5",
        "scrap": 0,
    }
    case = pickle.loads(pickle.dumps(build(columns=columns).replace(price=25)))
    result = goodstock.solve(case)
    assert how_sure(result).endswith("may break it: Yield (%), Batch size.")
    assert any("Batch size" in warning for warning in result.to_dict()["warnings"])
    assert not case.replace(products=case.to_tables()["products"]).warnings


def test_an_ignored_sheet_of_rules_is_named(tmp_path):
    goodstock.save(build(), tmp_path / "case")
    for name in ("changeovers", "shifts", "contacts"):
        (tmp_path / "case" / f"{name}.csv").write_text("a,b\n1,2\n")
    assert goodstock.load(tmp_path / "case").warnings[-1].endswith("may break it: shifts, changeovers.")
