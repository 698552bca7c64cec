"""Numbers as people write them give the clean file's case, or a message that names the cell."""

import pytest

import goodstock

from samples import CAPACITY, CLEAN, EXPECTED, PRODUCTS, swapped
from support import faults


@pytest.mark.parametrize(
    ("delimiter", "cells"),
    [
        (
            ";",
            {
                "_1250_5": "1.250,50 €",
                "_6_25": "6,25",
                "_0_9": "90 %",
                "_0_955": "0,955",
                "_90_5": "90,5",
                "_1200": "1.200",
                "_2500": "2.500",
            },
        ),
        (",", {"_1250_5": "$1,250.50", "_0_955": "95.5%", "_1200": "1,200", "_2500": "2,500"}),
        (
            ",",
            {
                "_1250_5": "1\u202f250,5",
                "_6_25": "6,25",
                "_0_9": "0,9",
                "_0_955": "0,955",
                "_90_5": "90,5",
                "_480": "4,8E2",
            },
        ),
        ("\t", {"_1250_5": "CHF 1'250.50", "_007": '="007"'}),
    ],
)
def test_numbers_as_people_write_them(folder, delimiter, cells):
    assert (
        goodstock.load(folder(delimiter, tables={name: swapped(rows, **cells) for name, rows in CLEAN.items()}))
        == EXPECTED
    )


def test_negatives_and_a_percent_sign_in_the_header(folder):
    rows = [
        [*PRODUCTS[0][:-1], "Service level (%)", "initial_stock"],
        [*PRODUCTS[1][:-1], "90", "(12)"],
        [*PRODUCTS[2][:-1], "95.5", "−3"],
    ]
    assert goodstock.load(folder(products=rows)) == EXPECTED.replace(initial_stock=[-12, -3])


@pytest.mark.parametrize(("delimiter", "cell"), [(",", "1,234"), (";", "1,234"), (";", "1.234")])
def test_a_number_with_no_other_clue_is_refused(folder, delimiter, cell):
    products = [[*PRODUCTS[0][:5], "base_demand"], ["A", "9", "4", "1", "1", cell]]
    (fault,) = faults(lambda: goodstock.load(folder(delimiter, tables={"products": products, "capacity": CAPACITY})))
    assert (fault.table, fault.row, fault.column) == ("products.csv", 2, "base_demand")
    assert "may be 1234 or 1.234" in fault.message


@pytest.mark.parametrize(
    ("cell", "words"),
    [
        ("2%", "percentage"),
        ("NaN", "not a finite number"),
        ("#DIV/0!", "not a finite number"),
        ("1.2.3", "not a finite"),
    ],
)
def test_a_cell_that_is_no_amount(folder, cell, words):
    (fault,) = faults(lambda: goodstock.load(folder(products=swapped(PRODUCTS, _9=cell))))
    assert (fault.row, fault.column) == (3, "holding_cost")
    assert words in fault.message


def test_the_decimal_mark_follows_the_cases_numbers_and_no_others(folder):
    german = {"_1250_5": "1250,5", "_6_25": "6,25", "_0_9": "0,9", "_0_955": "0,955", "_90_5": "90,5", "_2500": "2.500"}
    tables = {name: swapped(rows, **german) for name, rows in CLEAN.items()}
    tables["capacity"] = [
        [*row, note] for row, note in zip(tables["capacity"], ["version", "2.1", "", ""], strict=True)
    ]
    assert goodstock.load(folder(tables=tables)) == goodstock.load(folder(";", tables=tables)) == EXPECTED
