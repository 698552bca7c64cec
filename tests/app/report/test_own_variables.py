"""An extension's variables reach every output."""

import pandas as pd

from support import command

EXTENSION = """
import pyomo.environ as pyo

def extend(model, case):
    model.trucks = pyo.Var(["=north"], [1, 2], within=pyo.Integers, bounds=lambda m, place, t: (t + 0.5, None))
    model.fee = pyo.Var(bounds=(7, None))
    model.profit.expr -= 1e4 * (sum(model.trucks.values()) + model.fee)
"""


def test_they_are_in_the_summary_the_workbook_the_folder_and_the_report(tmp_path):
    (rule := tmp_path / "rule.py").write_text(EXTENSION)
    for name in ("plan.xlsx", "folder", "plan.html"):
        said = command("solve", "paper-fixed", "--extend", rule, "--out", tmp_path / name).stdout
    assert ["trucks", "2", "2.00", "3.00", "5.00"] in [line.split() for line in said.splitlines()]
    assert "trucks" in (tmp_path / "plan.html").read_text()
    sheet = pd.read_excel(tmp_path / "plan.xlsx", "variables", engine="openpyxl").fillna("").round(4)
    assert sheet.to_numpy().tolist() == [["trucks", "=north, 1", 2], ["trucks", "=north, 2", 3], ["fee", "", 7]]
    assert pd.read_csv(tmp_path / "folder" / "variables.csv")["value"].round(4).tolist() == [2, 3, 7]

    command("solve", "paper-fixed", "--out", tmp_path / "folder")
    assert pd.read_csv(tmp_path / "folder" / "variables.csv").empty
