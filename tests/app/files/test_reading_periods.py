"""Periods as people write them run in calendar order."""

import datetime as dt

import pytest

import goodstock

from samples import CAPACITY, EXPECTED, FORECAST, swapped
from support import faults, one_product


@pytest.mark.parametrize(
    "periods",
    [
        ("Nov 2026", "Dec 2026", "Jan 2027"),
        ("2026-W52", "2027-W05", "2027-W10"),
        ("Q4 2026", "Q1 2027", "Q3 2027"),
        ("30/12/2026", "06/01/2027", "13/01/2027"),
        ("12/30/2026", "1/6/2027", "1/13/2027"),
        ("Nov-26", "Dec-26", "Jan-27"),
        (dt.date(2026, 12, 1), dt.date(2027, 1, 1), dt.date(2027, 2, 1)),
    ],
)
def test_periods_run_in_calendar_order_and_come_back_as_written(book, periods):
    names = dict(zip(("_1", "_2", "_3"), periods, strict=True))
    case = goodstock.load(
        book(forecast=swapped(FORECAST, **names), capacity=swapped([CAPACITY[0], *CAPACITY[:0:-1]], **names))
    )
    assert case.periods == periods
    assert (case.capacity == EXPECTED.capacity).all()
    assert (case.base_demand == EXPECTED.base_demand).all()


def test_day_or_month_first_is_refused_when_it_changes_the_order(folder):
    names = {"_1": "01/02/2027", "_2": "02/01/2027", "_3": "03/01/2027"}
    fault = faults(
        lambda: goodstock.load(folder(forecast=swapped(FORECAST, **names), capacity=swapped(CAPACITY, **names)))
    )[0]
    assert (fault.row, fault.column) == (2, "period")
    assert "1 February or 2 January" in fault.message


@pytest.mark.parametrize(
    ("periods", "order", "notice"),
    [
        (["01.2027", "11.2026", "12.2026"], [1, 2, 0], None),
        (["Jan 27", "Dec 26", "Nov 26"], [2, 1, 0], None),
        (["Jan-25", "Feb-01", "Feb-08"], [0, 1, 2], None),
        (["2027-02", "2026-51", "2026-52"], [1, 2, 0], None),
        ([51, 52, 1], [2, 0, 1], "new year"),
        (["2027-01", "2027-02", "2027-03", "Q1"], [0, 1, 2, 3], "unlike the other"),
    ],
)
def test_periods_that_invite_a_wrong_order(periods, order, notice):
    case = one_product([{"period": period, "capacity": 1} for period in periods])
    assert list(case.periods) == [periods[k] for k in order]
    assert notice is None or notice in case.warnings[0]
