"""Titles, names, grids and totals as people lay them out."""

import pytest

import goodstock

from samples import ACROSS, CAPACITY, CLEAN, DOWN, EXPECTED, FORECAST, PRODUCTS, swapped
from support import faults


def untidy(rows):
    body = [["", row[0], "", *row[1:]] for row in rows]
    return [["Plan for next year"], ["Period:", "2027"], [], *body[:2], [""] * 4, *body[2:], [], ["Source: finance"]]


def test_titles_gaps_notes_and_sheets_of_notes(folder, book):
    tables = {name: untidy(rows) for name, rows in CLEAN.items()} | {"Minutes": [["We met."]]}
    for case in (goodstock.load(folder(tables=tables)), goodstock.load(book(**tables))):
        assert case == EXPECTED
        assert any("'Minutes' is not a table" in warning for warning in case.warnings)
    assert faults(lambda: goodstock.load(book(capacity=untidy(swapped(CAPACITY, _2400="x")))))[0].row == 7


def test_names_in_any_case_with_units_and_synonyms(folder):
    tables = {
        "Products (2027).CSV": [
            ["SKU", " Price (€) ", "Unit Cost [EUR/unit]", "HOLDING-COST", *PRODUCTS[0][4:]],
            *PRODUCTS[1:],
        ],
        "FORECAST.tsv": [["Item", "Week", "Base demand (units)"], *FORECAST[1:]],
        "Capacity": [["Month", "Capacity (h)"], *CAPACITY[1:]],
    }
    assert goodstock.load(folder(tables=tables, start="sep=,\n")) == EXPECTED


def test_near_misses_are_errors_and_strangers_are_notices(folder, book):
    assert "Did you mean 'budget'" in str(faults(lambda: goodstock.load(book(budgte=[["period"]])))[0])
    assert "Did you mean 'demand_sd'" in str(
        faults(lambda: goodstock.load(folder(products=swapped(PRODUCTS, _demand_sd="demnd_sd"))))[0]
    )
    assert "'Owner' is unknown" in goodstock.load(folder(products=[[*row, "Owner"] for row in PRODUCTS])).warnings[-1]


@pytest.mark.parametrize(
    "forecast",
    [
        ACROSS,
        DOWN,
        [["", *ACROSS[0][1:]], *ACROSS[1:]],
        [["Forecast"], ["", *DOWN[0][1:]], *DOWN[1:]],
        [
            [*row, total]
            for row, total in zip(
                [*ACROSS, ["Total", "1280", "1390.5", "1170"]], ["Total", "3600", "240.5", "3840.5"], strict=True
            )
        ],
        [*DOWN, ["", "3600", "240.5"]],
        [[row[0], note, *row[1:]] for row, note in zip(ACROSS, ["Description", "Dessert", "Spy"], strict=True)],
        [*FORECAST, ["Grand total", "", "3840.5"]],
    ],
    ids=["across", "down", "bare across", "bare down", "totals", "unnamed totals", "described", "long with totals"],
)
def test_wide_forecasts_and_totals(folder, book, forecast):
    assert goodstock.load(folder(forecast=forecast)) == goodstock.load(book(forecast=forecast)) == EXPECTED


def test_a_column_may_name_the_measure(folder):
    rows = [
        [row[0], measure, *row[1:]]
        for row, measure in zip(ACROSS, ["Measure", "Base demand", "base_demand"], strict=True)
    ]
    case = goodstock.load(folder(forecast=[*rows, ["007", "Unit cost", "70", "", "75"]]))
    assert case == EXPECTED.replace(unit_cost=[[480] * 3, [70, 72, 75]])
    assert "Did you mean 'unit_cost'" in str(
        faults(lambda: goodstock.load(folder(forecast=[*rows, ["007", "unit_cots", "1"]])))[0]
    )


@pytest.mark.parametrize(
    ("forecast", "row", "column"),
    [
        (swapped(ACROSS, _70="-70"), 3, "3"),
        (swapped(DOWN, _007="008"), None, "008"),
        ([*ACROSS, ACROSS[2]], 4, "product"),
    ],
)
def test_a_fault_in_a_wide_forecast_names_its_cell(folder, forecast, row, column):
    fault = faults(lambda: goodstock.load(folder(forecast=forecast)))[0]
    assert (fault.table, fault.row, fault.column) == ("forecast.csv", row, column)


def test_a_product_called_total_is_kept_and_a_row_of_sums_is_not(folder):
    summed = goodstock.load(folder(products=[*PRODUCTS, ["Total", "1430.5", "552", "15.25", "120", "35", ""]]))
    assert summed == EXPECTED
    assert "row 4 holds totals" in summed.warnings[0]
    renamed = goodstock.load(folder(tables={name: swapped(rows, _007="Total") for name, rows in CLEAN.items()}))
    assert renamed.products[1] == "Total"


@pytest.mark.parametrize("label", ["Total 2027", "TOTAL (hours)", "Sum of capacity", "Average", "Total Result"])
def test_a_summary_row_is_no_period(folder, label):
    assert goodstock.load(folder(capacity=[*CAPACITY, [label, "6700"]])) == EXPECTED


def test_subtotals_are_no_products_and_a_doubtful_row_is_pointed_out(folder):
    sums = ["715.25", "276", "7.625", "60", "35", ""]
    assert goodstock.load(folder(products=[*PRODUCTS, ["Dessert Total", *sums], ["Grand Total", *sums]])) == EXPECTED
    tables = {name: swapped(rows, _007="Paste Total") for name, rows in CLEAN.items()}
    assert "is read as a product" in goodstock.load(folder(tables=tables)).warnings[0]


@pytest.mark.parametrize(
    "changes",
    [
        {"forecast": [["Forecast", "", "Date:", "2026-12-01"], *ACROSS]},
        {"forecast": [["Demand", "Month"], *ACROSS]},
        {
            "products": [
                [name, *row]
                for name, row in zip(["Product name", "Dessert", "Spy"], swapped(PRODUCTS, _product="SKU"), strict=True)
            ]
        },
        {"products": [*PRODUCTS, ["Source: the ledger"]]},
    ],
)
def test_captions_and_descriptions(folder, changes):
    assert goodstock.load(folder(**changes)) == EXPECTED


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"settings": [["total_ad_budget", "5000"]]}, "no header"),
        ({"forecast": [["SKU", "7", "8", "9"], *ACROSS[1:]]}, "not a period of the case, which has 1, 2, 3"),
        ({"forecast": swapped(FORECAST, _007="7")}, "zeros were lost"),
        ({"forecast": swapped(FORECAST, _base_demand="Demand (sd)")}, "column base_demand: the column is missing"),
    ],
)
def test_slips_that_must_not_pass(folder, changes, words):
    assert words in " ".join(map(str, faults(lambda: goodstock.load(folder(**changes)))))
