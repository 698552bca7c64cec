"""The docs against the product: their generated parts, their links, their Python, and the figures that they print.

Times and counts of steps depend on the processor, and are not checked. A figure from a run too long for the tests
is held to the other figures that it must agree with.
"""

import re
import runpy
import shlex

import numpy as np
import openpyxl
import pandas as pd
import pytest
from pytest import approx

import goodstock
from goodstock.validation.benchmarks import setups
from goodstock.validation.studies.study import PAPER

from support import ROOT, command, grid, one_product

PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").glob("*.md"))]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_a_page_is_current_and_its_links_lead_somewhere(page):
    text = page.read_text(encoding="utf-8")
    assert runpy.run_path(ROOT / "docs" / "refresh.py")["refreshed"](text) == text, "run python docs/refresh.py"
    assert [link for link in re.findall(r"\]\((?!https://)([^)#]+)", text) if not (page.parent / link).exists()] == []


@pytest.mark.parametrize(
    "page", [page for page in PAGES if "```python" in page.read_text(encoding="utf-8")], ids=lambda page: page.name
)
@pytest.mark.slow
def test_a_pages_python_runs_and_prints_what_the_page_shows(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    names = {"goodstock": goodstock}
    blocks = re.findall(r"```python\n(.*?)```(?:\n\n```text\n(.*?)```)?", page.read_text(encoding="utf-8"), re.DOTALL)
    for code, output in blocks:
        exec(code, names)
        printed = capsys.readouterr().out
        if output or page.name.startswith("tutorial"):
            assert printed == output
    assert {"case", "result", "study", "extend"} & set(names)


def read(name):
    return (ROOT / name if name == "README.md" else ROOT / "docs" / name).read_text(encoding="utf-8")


def figures(text):
    """Each is equal to any number that rounds to it, with a little room for another processor's last digits."""
    return [
        approx(float(figure.replace(",", "")), abs=0.51 * 10.0 ** -len(figure.partition(".")[2]))
        for figure in re.findall(r"-?\d+(?:,\d{3})*(?:\.\d+)?", text)
    ]


def said(name, pattern):
    """The figures in a page where a sentence has `#`."""
    found = re.search(re.escape(pattern).replace(r"\#", r"(-?[\d,.]*\d)"), " ".join(read(name).split()))
    assert found, f"{name} no longer says {pattern!r}"
    return figures(" ".join(found.groups()))


def table(name, header):
    """The cells of the table whose header holds this text, by their row's first cell."""
    (block,) = (block for block in read(name).split("\n\n") if block[:1] == "|" and header in block.split("\n")[0])
    rows = [[cell.strip(" `*") for cell in line.split("|")[1:-1]] for line in block.splitlines()[2:]]
    return {first: cells for first, *cells in rows}


def shown(name):
    """The lines of a page's indented blocks."""
    prose = re.sub(r"```.*?```", "", read(name), flags=re.DOTALL)
    return [" ".join(line.split()) for line in prose.splitlines() if line.startswith("    ")]


def follow(name, before=lambda line: None):
    """Run a page's commands, find each other line that it shows in what the last one printed, and count those."""
    printed, checked = [], 0
    for line in shown(name):
        if line.startswith("goodstock "):
            before(line)
            printed = [" ".join(row.split()) for row in command(*shlex.split(line)[1:]).output.splitlines()]
        elif not line.startswith("python -m benchmarks "):
            assert line in printed
            checked += 1
    return checked


@pytest.mark.slow
def test_the_page_on_campaigns_prints_what_it_shows(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert follow("campaigns.md") >= 11


@pytest.mark.slow
def test_the_planners_tutorial_prints_what_it_shows(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    page = "tutorial-planner.md"
    old, new = said(page, "for Aug 2027 from # to #, and save")

    def edit_the_workbook(line):
        if "no-shutdown.xlsx" in line:
            book = openpyxl.load_workbook("case.xlsx")
            (row,) = (row for row in book["capacity"] if [c.value for c in row[:2]] == ["Aug 2027", "Bottling line"])
            assert row[2].value == old
            assert [row[4].value] == said(page, "is worth #, which is what an hour of overtime costs")
            row[2].value = new.expected
            book.save("no-shutdown.xlsx")

    assert follow(page, edit_the_workbook) >= 11
    assert said(page, "Against the first 0.00 #")[0].expected == said(page, "the shutdown costs about # a year")[0]
    low, high = (said(page, f" {share} #")[0].expected / 1e6 for share in ("5%", "95%"))
    assert [low, high] == said(page, "between about # and # million")


@pytest.mark.slow
def test_the_researchers_tutorial_runs_its_study(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    follow("tutorial-researcher.md")
    assert pd.read_csv("small/results.csv")["method"].value_counts().to_dict() == {"ipopt": 3, "algorithm1": 3}
    assert "algorithm1" in set(pd.read_csv("small/table.csv")["method"])


def test_the_api_reference_has_every_public_name():
    assert sorted(re.findall(r"^::: goodstock\.(\w+)$", read("api.md"), re.MULTILINE)) == sorted(goodstock.__all__)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_source_files_that_a_page_names_exist(page):
    folders = "app|benchmarks|decomposition|forecasting|models|solving|tests|validation"
    named = re.findall(rf"`((?:{folders})/[\w/.]*)`", page.read_text(encoding="utf-8"))
    assert [path for path in named if not (ROOT / path).exists()] == []


def test_the_readme_links_to_every_page():
    assert [page.name for page in PAGES[1:] if page.name not in read("README.md")] == []


def test_the_citation_is_of_this_version():
    assert f"\nversion: {goodstock.__version__}\n" in (ROOT / "CITATION.cff").read_text(encoding="utf-8")


@pytest.mark.slow
def test_the_weekly_routine_prints_what_its_page_shows(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "actuals1.csv").write_text(re.search(r"```csv\n(.*?)```", read("weekly.md"), re.DOTALL)[1])
    assert follow("weekly.md") >= 11
    made = grid(goodstock.solve("week2.xlsx"), "production")[:2, 0].tolist()
    assert made == said("weekly.md", "so this week makes #. Lentil sold less, so it makes #.")


@pytest.mark.slow
def test_the_plants_page_prints_what_it_shows(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "actuals1.csv").write_text(re.search(r"```csv\n(.*?)```", read("plant.md"), re.DOTALL)[1])
    assert follow("plant.md") >= 17


def test_the_conflict_that_is_shown():
    tables = {"forecast": [{"product": "A", "period": 2, "min_production": 60}]}
    message = goodstock.solve(one_product((500, 50), tables)).message
    lines = [" ".join(line.split()) for line in message.splitlines()]
    start = shown("results.md").index(lines[0])
    assert shown("results.md")[start : start + 3] == lines


def test_the_papers_profits():
    dynamic = goodstock.load("paper-dynamic")
    sd = dynamic.noise.spread
    total = dynamic.price @ sd[:, -1] + (dynamic.holding_cost * sd).sum()
    constant = total / np.sqrt(2 * np.pi)
    assert [total, constant] == said("model.md", "= # / √(2π) = #")
    rows = table("model.md", "plus K")
    assert len(rows) == 3
    for name, cells in rows.items():
        profit = goodstock.solve(dynamic.replace(capacity=1e6) if name == "no capacity limit" else name).profit
        assert [profit, profit + constant] == figures(" ".join(cells[:2]))
    ours, printed = (figure.expected for figure in figures(" ".join(rows["paper-fixed"][1:])))
    assert [1e4 * (ours / printed - 1)] == said("model.md", "lower by #e-4 of it")


def test_what_the_shortcuts_lose():
    comparison = goodstock.compare(["paper-fixed"])
    best, profits = comparison.table["profit"].iloc[0], comparison.joint_planning.set_index("shortcut")["profit"]
    rows = table("judging.md", "its loss on `paper-fixed`")
    assert list(rows) == list(profits.index)
    for name, (_, loss) in rows.items():
        assert [best - profits[name], 100 * (1 - profits[name] / best)] == figures(loss)


@pytest.mark.parametrize("method", ["lots", "mip"])
def test_the_published_set_up_cases(method):
    rows = list(table("benchmarks.md", "best known").items())
    for (case, known), (name, cells) in zip(setups.published().values(), rows, strict=False):
        result, first = goodstock.solve(case, method), 1 if method == "lots" else 4
        assert [-known.profit, -result.profit] == figures(f"{cells[0]} {cells[first]}"), name
        # The search may stop anywhere within its tolerance.
        assert -result.upper_bound == approx(figures(cells[first + 1])[0].expected, rel=1e-4), name


def test_the_tables_of_the_study_agree_with_the_paper_and_with_each_other():
    hybrid, own = table("study.md", "the paper's least"), table("study.md", "the hybrid's mean")
    assert list(hybrid) == list(own) == [f"{products} x {periods}" for products, periods in PAPER]
    for paper, first, second in zip(PAPER.values(), hybrid.values(), own.values(), strict=True):
        assert [*paper[:3], paper[5], paper[2]] == figures(" ".join([*first[4:7], first[10], second[5]]))
        assert second[6] == first[2]
        assert float(first[2]) < float(second[2]) < paper[2], "the page and the README say so of every size"
    ends = said("study.md", "# runs reached the tolerance of 1e-5, # stopped by the paper's rule, and # ran")
    assert sum(count.expected for count in ends) == 100 * len(PAPER)


def test_the_headline_figures_are_the_benchmarks():
    passed = said("README.md", "on # of # hard random cases")
    assert [figure.expected for figure in said("benchmarks.md", "**# of #** pass")] == passed
    speed = table("benchmarks.md", "times faster")
    assert [figures(speed["100,000 x 52"][-1])[0].expected / 1000] == said("README.md", "100,000 products in # GB")
    (least,), (slowest,) = said("README.md", "over # times faster"), said("benchmarks.md", "about # times faster")
    assert least.expected < slowest.expected
