"""Files as people save them must give the clean file's case, or a message that names the cell."""

import datetime as dt
import io
import unicodedata
import zipfile

import openpyxl
import pytest
import xlsxwriter

import goodstock
from goodstock.files import delimited, text, workbook

from support import faults, one_product

PRODUCTS = [
    ["product", "price", "unit_cost", "holding_cost", "backorder_cost", "demand_sd", "service_level"],
    ["Crème brûlée", "1250.5", "480", "6.25", "48", "20", "0.9"],
    ["007", "180", "72", "9", "72", "15", "0.955"],
]
FORECAST = [["product", "period", "base_demand"]] + [
    [name, period, demand]
    for name, demands in (("Crème brûlée", ("1200", "1300", "1100")), ("007", ("80", "90.5", "70")))
    for period, demand in zip("123", demands, strict=True)
]
CAPACITY = [["period", "capacity"], ["1", "2500"], ["2", "2400"], ["3", "1800"]]
CLEAN = {"products": PRODUCTS, "forecast": FORECAST, "capacity": CAPACITY}
EXPECTED = goodstock.Case.from_tables(
    **{name: [dict(zip(rows[0], row, strict=True)) for row in rows[1:]] for name, rows in CLEAN.items()}
)


@pytest.fixture
def folder(tmp_path):
    def write(delimiter=",", encoding="utf-8", end="\n", start="", tables=CLEAN, **changes):
        for name, rows in (tables | changes).items():
            lines = [delimiter.join(f'"{cell}"' if delimiter in cell else cell for cell in row) for row in rows]
            (tmp_path / (name if "." in name else f"{name}.csv")).write_bytes(
                (start + end.join(lines) + end).encode(encoding)
            )
        return tmp_path

    return write


@pytest.fixture
def book(tmp_path):
    def write(**changes):
        made = openpyxl.Workbook()
        made.remove(made.active)
        for name, rows in (CLEAN | changes).items():
            sheet = made.create_sheet(name)
            for row in rows:
                sheet.append([cell or None for cell in row])
        made.save(tmp_path / "case.xlsx")
        return tmp_path / "case.xlsx"

    return write


def swapped(rows, **cells):
    return [[cells.get(f"_{cell.replace('.', '_')}", cell) for cell in row] for row in rows]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"])
@pytest.mark.parametrize(("delimiter", "end"), [(",", "\r\n"), (";", "\n"), ("\t", "\r")])
def test_encodings_delimiters_and_line_ends(folder, encoding, delimiter, end):
    assert goodstock.load(folder(delimiter, encoding, end)) == EXPECTED


@pytest.mark.parametrize(
    ("name", "encoding"),
    [("Чёрный хлеб с тмином", "cp1251"), ("Żółta łódź", "cp1250"), ("緑茶のペットボトル", "cp932")],
)
def test_other_code_pages_are_detected_and_named(folder, name, encoding):
    tables = {
        table: [[name if "Crème" in cell else cell for cell in row] for row in rows] for table, rows in CLEAN.items()
    }
    case = goodstock.load(folder(encoding=encoding, tables=tables))
    assert case.products[0] == name
    assert encoding in case.warnings[0]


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


def test_a_comma_without_quotes_and_a_quote_without_an_end(folder):
    for line, words in (("2,2400,5", "more cells than the header"), ('2,"2400', "never closes")):
        (folder() / "capacity.csv").write_text(f"period,capacity\n1,2500\n{line}\n3,1800\n")
        fault = faults(lambda: goodstock.load(folder(tables={})))[0]
        assert fault.row == 3
        assert words in fault.message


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


ACROSS = [["SKU", "1", "2", "3"], ["Crème brûlée", "1200", "1300", "1100"], ["007", "80", "90.5", "70"]]
DOWN = [["Week", "Crème brûlée", "007"], ["1", "1200", "80"], ["2", "1300", "90.5"], ["3", "1100", "70"]]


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


def test_the_quick_parser_for_large_files_reads_the_same(folder, monkeypatch):
    monkeypatch.setattr(delimited, "_LARGE", 0)
    assert goodstock.load(folder(forecast=[*FORECAST[:3], [], *FORECAST[3:], ["Total", "", "1"]])) == EXPECTED
    assert goodstock.load(folder(forecast=ACROSS)) == EXPECTED
    for cell in ("nan", "inf", "-5", "x"):
        fault = faults(lambda: goodstock.load(folder(forecast=swapped(FORECAST, _70=cell))))[0]  # noqa: B023
        assert (fault.row, fault.column) == (7, "base_demand")


@pytest.mark.parametrize(
    ("cell", "words"), [("=10+5", "cell F3 has a formula with no saved value"), ("#DIV/0!", "cell F3 shows the error")]
)
def test_a_cell_with_no_value_is_not_taken_for_a_blank(book, cell, words):
    (fault,) = faults(lambda: goodstock.load(book(products=swapped(PRODUCTS, _15=cell))))
    assert (fault.row, fault.column) == (3, "demand_sd")
    assert words in fault.message


def test_a_formula_is_read_by_its_saved_value_but_not_by_a_placeholder(tmp_path):
    def saved(value):
        with xlsxwriter.Workbook(tmp_path / "case.xlsx") as made:
            for name, rows in CLEAN.items():
                sheet = made.add_worksheet(name)
                for k, row in enumerate(rows):
                    sheet.write_row(k, 0, row)
            made.get_worksheet_by_name("products").write_formula("F3", "=10+5", None, value)
            made.get_worksheet_by_name("forecast").merge_range("A2:A4", "Crème brûlée") if value else None
        return goodstock.load(tmp_path / "case.xlsx")

    assert saved(15) == EXPECTED
    assert "no saved value" in faults(lambda: saved(0))[0].message


def test_sizes_beyond_the_limits_are_refused(folder, book, tmp_path, monkeypatch):
    long = [CAPACITY[0], *([str(t), "1"] for t in range(1101))]
    assert "limit of 1,100" in str(faults(lambda: goodstock.load(folder(capacity=long, forecast=[['"']])))[0])
    many = [PRODUCTS[0], *([f"P{k}", *PRODUCTS[2][1:]] for k in range(10_001))]
    assert "limit of 10,000,000" in str(faults(lambda: goodstock.load(folder(capacity=long[:1001], products=many)))[0])

    made = openpyxl.load_workbook(book())
    made["products"]["XFD1000000"] = 1
    made.save(tmp_path / "far.xlsx")
    assert "stray cells" in str(faults(lambda: goodstock.load(tmp_path / "far.xlsx"))[0])
    monkeypatch.setattr(workbook, "MOST_BYTES", text.MOST_BYTES // 100)
    with zipfile.ZipFile(book(), "a", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("padding", bytes(6_000_000))
    assert "once unpacked" in str(faults(lambda: goodstock.load(tmp_path / "case.xlsx"))[0])


def test_files_that_are_not_what_they_seem(book, tmp_path):
    other = io.BytesIO()
    with zipfile.ZipFile(other, "w") as archive:
        archive.writestr("word/document.xml", "<a/>")
    for content in (b"", b"hello", book().read_bytes()[:900], other.getvalue(), b"\xd0\xcf\x11\xe0" + bytes(600)):
        (tmp_path / "bad.xlsx").write_bytes(content)
        assert "Save it" in str(faults(lambda: goodstock.load(tmp_path / "bad.xlsx"))[0])


def test_a_name_matches_however_its_accents_and_spaces_are_encoded(folder):
    forecast = [[unicodedata.normalize("NFD", row[0]).replace(" ", "\u00a0"), *row[1:]] for row in FORECAST]
    assert goodstock.load(folder(forecast=forecast)) == EXPECTED


@pytest.mark.parametrize("label", ["Total 2027", "TOTAL (hours)", "Sum of capacity", "Average", "Total Result"])
def test_a_summary_row_is_no_period(folder, label):
    assert goodstock.load(folder(capacity=[*CAPACITY, [label, "6700"]])) == EXPECTED


def test_subtotals_are_no_products_and_a_doubtful_row_is_pointed_out(folder):
    sums = ["715.25", "276", "7.625", "60", "35", ""]
    assert goodstock.load(folder(products=[*PRODUCTS, ["Dessert Total", *sums], ["Grand Total", *sums]])) == EXPECTED
    tables = {name: swapped(rows, _007="Paste Total") for name, rows in CLEAN.items()}
    assert "is read as a product" in goodstock.load(folder(tables=tables)).warnings[0]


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


def test_a_cell_formatted_as_a_percentage_or_merged_is_not_an_amount(book):
    made = openpyxl.load_workbook(path := book())
    for cell, value in (("G2", 0.9), ("F3", 0.15)):
        made["products"][cell] = value
        made["products"][cell].number_format = "0.0%"
    made["capacity"]["B2"] = 4900
    made["capacity"].merge_cells("B2:B3")
    made.save(path)
    assert {(fault.row, fault.column) for fault in faults(lambda: goodstock.load(path))} == {
        (3, "demand_sd"),
        (2, "capacity"),
    }


def test_the_decimal_mark_follows_the_cases_numbers_and_no_others(folder):
    german = {"_1250_5": "1250,5", "_6_25": "6,25", "_0_9": "0,9", "_0_955": "0,955", "_90_5": "90,5", "_2500": "2.500"}
    tables = {name: swapped(rows, **german) for name, rows in CLEAN.items()}
    tables["capacity"] = [
        [*row, note] for row, note in zip(tables["capacity"], ["version", "2.1", "", ""], strict=True)
    ]
    assert goodstock.load(folder(tables=tables)) == goodstock.load(folder(";", tables=tables)) == EXPECTED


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
