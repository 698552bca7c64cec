"""A study compares algorithms: their own bounds, their curves, the performance profile, and the files for a paper."""

import json
import shutil
import subprocess
from dataclasses import replace
from math import inf

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import goodstock
from goodstock.report.study_latex import escape, latex_table

from support import command, faults

CASE = goodstock.generate(3, 4)
AWKWARD = "[α_1] 5% & $x^2$ #{~\\}"


def stepping(scale):
    def rule(at):
        return scale / at.number / np.sqrt(at.norm) if at.norm else 0

    return lambda case: goodstock.solve(case, "algorithm1", step=rule, max_iterations=12)


def boasting(case):
    result = stepping(1)(case)
    return replace(result, upper_bound=result.profit)


def planless(case):
    return goodstock.Result(case, "failed", "mine", upper_bound=1e9, iterations=7)


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    heuristics = {"long": stepping(20), "short": stepping(1), "boasting": boasting, "planless": planless}
    heuristics[AWKWARD] = lambda case: (0, 0)
    return goodstock.study(tmp_path_factory.mktemp("study"), "3x4", 2, methods=[], heuristics=heuristics, jobs=1)


def curves(axes):
    return {line.get_label(): np.asarray(line.get_ydata(), float) for line in axes.lines}


@pytest.mark.parametrize(("name", "scale"), [("long", 20), ("short", 1)])
def test_a_result_keeps_its_bound_iterations_and_history(study, name, scale):
    alone = [stepping(scale)(goodstock.generate(3, 4, seed)) for seed in (0, 1)]
    rows, table = study.rows[study.rows["method"] == name], study.table.set_index("method").loc[name]
    assert rows["own_bound"].tolist() == approx([result.upper_bound for result in alone])
    assert rows["iterations"].tolist() == [result.iterations for result in alone]
    assert rows["brackets"].all()
    assert table["own_gap_mean"] == approx(np.mean([result.upper_bound / result.profit - 1 for result in alone]))
    assert table["own_gap_mean"] > table["gap_mean"]
    optimum = goodstock.solve(CASE, "ipopt").profit
    above, below = goodstock.plot(study)["convergence"].axes
    assert curves(above)[name] == approx(alone[0].history["upper_bound"].to_numpy() / optimum - 1)
    assert curves(below)[name] == approx(1 - alone[0].history["lower_bound"].to_numpy() / optimum)


def test_a_false_bound_is_caught_and_harms_no_other_row(study):
    rows = study.rows.set_index("method")
    assert not rows.loc["boasting", "brackets"].any() and study.wrong_side == 2
    assert rows.loc["boasting", "own_gap"].isna().all()
    assert rows.loc["boasting", "reason"].str.contains("is false").all()
    assert rows.loc["long", "upper_bound"].tolist() == rows.loc["ipopt", "upper_bound"].tolist()
    assert [warning.split(",")[0] for warning in study.warnings] == [
        "The own bound of boasting is false in 2 of 2 cases"
    ]
    assert r"boasting$^{\dagger\ddagger}$" in latex_table(study)
    assert [line.get_marker() for line in goodstock.plot(study)["convergence"].axes[0].lines].count("x") == 1


def test_a_result_without_a_plan_keeps_its_bound_and_arrays_have_none(study):
    rows = study.rows.set_index(["case", "method"]).loc["3x4-0"]
    assert rows.loc["planless", ["status", "own_bound", "iterations", "brackets"]].tolist() == ["failed", 1e9, 7, True]
    assert rows.loc[AWKWARD, ["own_bound", "own_gap", "iterations"]].isna().all()


def test_the_profile_of_a_worked_example(study):
    rows = study.rows[study.rows["method"].isin(["ipopt", "long", "boasting"])]
    worked = replace(study, rows=rows.assign(seconds=[2, 1, 0.1, 3, 12, 0.1], loss=[0, 1e-3, 0, 0, 1e-5, 0]))
    assert worked.performance_ratios(1e-2).to_numpy().tolist() == [[2, 1, inf], [1, 4, inf]]
    assert worked.performance_ratios(1e-4).to_numpy().tolist() == [[1, inf, inf], [1, 4, inf]]
    loose, tight = map(curves, goodstock.plot(worked)["profile"].axes)
    assert (loose["long"][[0, -1]].tolist(), tight["long"][[0, -1]].tolist()) == ([0.5, 1], [0, 0.5])
    assert not loose["boasting"].any()


def test_the_convergence_plot_has_ipopt_alone_and_arrays(study):
    for method in ("ipopt", AWKWARD):
        history = study.history[study.history["method"] == method]
        alone = replace(study, rows=study.rows[study.rows["method"] == method], history=history)
        assert np.isfinite(curves(goodstock.plot(alone)["convergence"].axes[1])[method]).any()


def test_tables_and_figures_are_saved_by_their_names(study, tmp_path):
    for name in ("table.tex", "table.csv", "all.pdf", "my-profile.svg"):
        goodstock.save(study, tmp_path / name)
    assert r"\max(1, |\mathrm{profit}|)" in (tmp_path / "table.tex").read_text(encoding="utf-8")
    assert set(pd.read_csv(tmp_path / "table.csv")["gaps_divided_by"]) == {"max(1, |profit|)"}
    assert b"/Count 3" in (tmp_path / "all.pdf").read_bytes()
    assert "5% &amp; $x^2$" in (tmp_path / "my-profile.svg").read_text(encoding="utf-8")
    assert "holds one figure" in faults(lambda: goodstock.save(study, tmp_path / "figure.svg"))[0].message
    assert ".tex" in faults(lambda: goodstock.save(study, tmp_path / "table.docx"))[0].message


@pytest.mark.slow
def test_the_command_saves_vector_figures(tmp_path):
    said = command(
        "study", "--sizes", "2x2", "--instances", 1, "--methods", "ipopt", "--jobs", 1, "--vector", "--out", tmp_path
    )
    assert "divided by max(1, |profit|)" in " ".join(said.stdout.split())
    assert [len(list(tmp_path.glob(f"*.{kind}"))) for kind in ("pdf", "svg", "tex")] == [3, 3, 1]


def test_names_are_escaped():
    assert escape("a_b\n\n5% \\end{x} λ") == r"a\_b 5\% \textbackslash{}end\{x\} $\lambda$"


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs LaTeX")
def test_the_table_compiles(study, tmp_path):
    page = rf"\documentclass{{article}}\usepackage{{booktabs}}\begin{{document}}{latex_table(study)}\end{{document}}"
    (tmp_path / "page.tex").write_text(page, encoding="utf-8")
    done = subprocess.run(["pdflatex", "-interaction=nonstopmode", "page.tex"], cwd=tmp_path, capture_output=True)
    assert done.returncode == 0, done.stdout


@pytest.mark.usefixtures("no_study_figures")
def test_an_edited_step_rule_is_another_study_unless_a_release_began_it(tmp_path):
    def run(size):
        script = {"__name__": "script", "goodstock": goodstock}
        exec(f"def rule(at): return {size}", script)
        mine = eval("lambda case: goodstock.solve(case, step=rule, max_iterations=2)", script)
        return goodstock.study(tmp_path, cases=[CASE], methods=[], heuristics={"mine": mine}, jobs=1)

    first = run(0.1)
    assert "differs in functions that heuristics name" in faults(lambda: run(0.2))[0].message
    design = json.loads((tmp_path / "study.json").read_text())
    del design["functions that heuristics name"]
    (tmp_path / "study.json").write_text(json.dumps(design))
    assert run(0.1).rows.equals(first.rows)
