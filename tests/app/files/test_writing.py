import base64
import csv
import datetime as dt
import re
import shutil
import subprocess
from html.parser import HTMLParser
from xml.etree import ElementTree

import openpyxl
import pytest
from matplotlib.figure import Figure
from pytest import approx

import goodstock
from goodstock.files import write
from goodstock.models.case.columns import SCHEMAS
from goodstock.validation.generators.stress import CONTINUOUS, LIMITS, hard_case

from support import ADVERTISED, PRODUCT, ROOT, command, command_json, faults, one_product

NAMES = [
    "=1+1",
    "<script>alert(1)</script>",
    "'@SUM(A1)",
    "007",
    "$a_b$ [red]",
    "<r>x</r>",
    'a,"b";  c',
    "_緑茶\x1b[2J",
]


def named(names=NAMES, periods=("-first", "+second")):
    capacity = [{"period": period, "resource": "=oven", "capacity": 500} for period in periods]
    products = [PRODUCT | ADVERTISED | {"product": name, "max_production": 65} for name in names]
    return goodstock.Case.from_tables(products=products, capacity=capacity)


CASES = {
    "example": lambda: goodstock.load("juice-works"),
    "everything": lambda: hard_case(4, ["costs_by_period", "salvage"], LIMITS, (*CONTINUOUS, "poisson", "scenarios")),
    "odd names": lambda: named(NAMES[:-1]),
    "dates": lambda: named([7, 8.5], [dt.date(2027, 1, 4), dt.datetime(2027, 1, 11, 6, 30)]),
}


@pytest.mark.parametrize("name", ["case.xlsx", "case.ods", "case.json", "folder"])
@pytest.mark.parametrize("kind", CASES)
def test_a_case_survives_every_format(tmp_path, kind, name):
    case = CASES[kind]()
    goodstock.save(case, tmp_path / name)
    assert goodstock.load(tmp_path / name) == case


@pytest.mark.parametrize("name", ["case.json", "case.xlsx", "case"])
def test_files_saved_in_format_1_still_open(name):
    saved = ROOT / "tests" / "format1"
    found = goodstock.evaluate(saved / name, saved / "plan.json")
    assert found.feasible
    assert found.profit == approx(goodstock.solve(saved / name).profit, rel=1e-7)
    assert goodstock.load(saved / name) == goodstock.load(saved / "case.json")


def test_the_template_explains_every_column(tmp_path):
    command("example", "juice-works", "--out", tmp_path / "case.xlsx")
    book = openpyxl.load_workbook(tmp_path / "case.xlsx")
    assert "made-up" in book["guide"]["A2"].value
    for name, schema in SCHEMAS.items():
        assert all(schema[cell.value].meaning in cell.comment.text for cell in book[name][1])
    assert {cell.value for cell in book["products"][1]} == set(SCHEMAS["products"].names)
    assert goodstock.load(tmp_path / "case.xlsx").warnings == ()


@pytest.mark.skipif(not shutil.which("soffice"), reason="LibreOffice is not installed")
@pytest.mark.parametrize("kind", ["xlsx", "ods"])
@pytest.mark.slow
def test_libreoffice_opens_and_saves_the_template_and_the_plan(tmp_path, tmp_path_factory, kind):
    case = goodstock.example("juice-works", tmp_path / "case.xlsx")
    goodstock.save(result := goodstock.solve(case), tmp_path / "plan.xlsx")
    edited = openpyxl.load_workbook(tmp_path / "case.xlsx")
    edited["products"]["B2"] = "=12*2"
    edited.save(tmp_path / "case.xlsx")
    edited["products"]["J2"] = "=1/0"
    edited.save(tmp_path / "broken.xlsx")
    # The kinds share a profile, which LibreOffice is slow to set up.
    profile = f"-env:UserInstallation={(tmp_path_factory.getbasetemp() / 'libreoffice').as_uri()}"
    files = ["case.xlsx", "plan.xlsx", "broken.xlsx"]
    subprocess.run(
        ["soffice", profile, "--headless", "--convert-to", kind, "--outdir", "saved", *files],
        cwd=tmp_path,
        check=True,
        capture_output=True,
    )
    saved = tmp_path / "saved"
    assert goodstock.load(saved / f"case.{kind}") == case
    assert goodstock.evaluate(case, saved / f"plan.{kind}").profit == approx(result.profit, rel=1e-12)
    assert "J2 shows the error #DIV/0!" in faults(lambda: goodstock.load(saved / f"broken.{kind}"))[0].message


def test_the_plan_workbook(tmp_path):
    found = command_json("solve", "juice-works", "--out", tmp_path / "plan.xlsx")
    book = openpyxl.load_workbook(tmp_path / "plan.xlsx")
    assert {"summary", "plan", "production", "advertising", "capacity", "limits", "guide"} <= set(book.sheetnames)
    assert book["production"]["C3"].value == found["plan"][13]["production"]
    assert (book["production"]["A3"].value, book["production"]["C1"].value) == ("Orange Juice", "Feb 2027")
    assert book["limits"].max_row == 1 + len(found["limits"])
    assert command_json("evaluate", "juice-works", tmp_path / "plan.xlsx")["profit"] == found["profit"]


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.words, self.pictures = set(), "", {}
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        if source := dict(attributes).get("src"):
            svg = ElementTree.fromstring(base64.b64decode(source.removeprefix("data:image/svg+xml;base64,")))
            self.pictures[dict(attributes)["alt"]] = [node.text for node in svg.iterfind(".//{*}text")]

    def handle_data(self, data):
        self.words += data


def test_names_stay_text_everywhere(tmp_path):
    outputs = [part for name in ("plan.xlsx", "plan.csv", "report.html") for part in ("--out", tmp_path / name)]
    goodstock.save(named().replace(capacity=1e4), tmp_path / "case.json")
    shown = command("solve", tmp_path / "case.json", *outputs).stdout
    assert "$a_b$ [red]" in shown
    assert "\x1b" not in shown
    cells = [cell for sheet in openpyxl.load_workbook(tmp_path / "plan.xlsx") for row in sheet for cell in row]
    assert set(NAMES[:-1]) <= {cell.value for cell in cells}
    assert "f" not in {cell.data_type for cell in cells}
    with (tmp_path / "plan.csv").open(encoding="utf-8-sig", newline="") as stream:
        assert not [cell for row in csv.reader(stream) for cell in row[:2] if cell[0] in "=+-@"]
    assert goodstock.evaluate(tmp_path / "case.json", tmp_path / "plan.csv").feasible
    page = Page(tmp_path / "report.html")
    assert not {"script", "link", "a", "r"} & page.tags
    assert NAMES[1] in page.words
    assert set(NAMES[:6]) <= set(page.pictures["Chart: production"])


def test_the_report_opens_with_the_answer(tmp_path):
    command("solve", "paper-fixed", "--out", tmp_path / "report.html")
    page = Page(tmp_path / "report.html")
    assert re.search(r"profit: 996,327.29.*proven best.*bottleneck.*9\.15.*What to make", page.words, re.DOTALL)
    topics = ["production", "advertising", "capacity", "stock", "parts", "convergence"]
    assert list(page.pictures) == [f"Chart: {topic}" for topic in topics]


@pytest.mark.slow
def test_a_comparison_has_the_papers_five_figures(tmp_path):
    command("compare", "paper-dynamic", "paper-fixed", "--out", tmp_path / "both.html", "--out", tmp_path / "both.xlsx")
    page = Page(tmp_path / "both.html")
    assert "paper-dynamic earns 17,613.38 more than paper-fixed" in page.words
    assert [name.split(": ")[1] for name in page.pictures][:5] == ["production"] * 2 + ["advertising"] * 2 + [
        "capacity"
    ]
    assert openpyxl.load_workbook(tmp_path / "both.xlsx")["cases"]["C3"].value == approx(996_327.2868)


@pytest.mark.slow
def test_unlike_and_infeasible_cases_can_share_a_page(tmp_path):
    goodstock.save(
        goodstock.compare("juice-works", one_product(), one_product((5,), min_production=9)), tmp_path / "all.html"
    )
    assert "No plan can keep" in Page(tmp_path / "all.html").words


@pytest.mark.slow
def test_the_report_stays_small_at_10_000_products(tmp_path):
    goodstock.save(goodstock.solve(goodstock.generate(10_000, 12, family="seasonal")), tmp_path / "report.html")
    assert (tmp_path / "report.html").stat().st_size < 5e6
    assert "25 of 10,000 products" in Page(tmp_path / "report.html").words


def test_the_plots_show_the_plan():
    result = goodstock.solve("paper-fixed", "subgradient")
    figures = goodstock.plot(result)
    assert all(isinstance(figure, Figure) for figure in figures.values())
    assert figures["production"].axes[0].lines[1].get_ydata() == approx(result.plan["production"][10:].to_numpy())
    band = figures["stock"].axes[0].collections[0].get_paths()[0].vertices
    assert band[band[:, 0] == 0, 1].max() == approx(result.plan["stock"][0] + 1.2815516 * 260 / 3)


@pytest.mark.parametrize(
    "out", ["case", "case/capacity.csv", "case/budget.csv", "link.csv", "absent/plan.csv", "plan.pdf", "rule.py"]
)
def test_a_bad_output_path_is_refused_before_the_solve(tmp_path, monkeypatch, out):
    monkeypatch.chdir(tmp_path)
    goodstock.example("paper-fixed", "case")
    (tmp_path / "link.csv").symlink_to("case/products.csv")
    monkeypatch.setattr(goodstock.api, "solve", lambda *_, **__: pytest.fail("it solved"))
    assert out in command("solve", "case", "--out", out, code=2).stderr


def test_a_write_that_fails_leaves_the_old_file_and_no_other(tmp_path, monkeypatch):
    def disk_full(frame, stream):
        stream.write(b"half")
        raise OSError(28, "No space left on device")

    (tmp_path / "plan.csv").write_text("old")
    monkeypatch.setattr(write, "write_csv", disk_full)
    with pytest.raises(goodstock.InputError, match="No space"):
        goodstock.save(goodstock.solve("paper-fixed"), tmp_path / "plan.csv")
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("plan.csv", "old")]


def test_an_edit_to_a_grid_of_the_plan_is_not_passed_over(tmp_path):
    goodstock.save(goodstock.solve(case := named(["A", "B"])), tmp_path / "plan.xlsx")
    assert goodstock.evaluate(case, tmp_path / "plan.xlsx").warnings == ()
    book = openpyxl.load_workbook(tmp_path / "plan.xlsx")
    book["production"]["B2"] = 0
    book.save(tmp_path / "plan.xlsx")
    assert "only 'plan' is read" in goodstock.evaluate(case, tmp_path / "plan.xlsx").warnings[0]
