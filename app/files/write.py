"""Saving a case, a result, a comparison or a fit in the format that its path asks for."""

from collections.abc import Iterable, Mapping
from functools import partial
from pathlib import Path
from typing import BinaryIO

import pandas as pd

from goodstock.files.atomic import FOLDER, Kinds, check_output, kind_of
from goodstock.files.backup import Writer, write_output
from goodstock.files.csvout import write_csv
from goodstock.files.delimited import SUFFIXES
from goodstock.files.jsonfile import to_json
from goodstock.files.ods import write_ods
from goodstock.files.own_sheets import OwnSheet
from goodstock.files.planbook import write_comparison, write_plan
from goodstock.files.plans import EXTENSION
from goodstock.files.template import write_template
from goodstock.files.xlsx import check_rows
from goodstock.forecasting.fit import Fit
from goodstock.forecasting.tables import case_tables
from goodstock.models.campaign_plans import CAMPAIGN_COLUMNS
from goodstock.models.case import Case
from goodstock.models.case.assemble import to_write
from goodstock.models.case.columns import SCHEMAS, find_table, is_erp_table
from goodstock.models.errors import InputError
from goodstock.models.records import FORMAT, records
from goodstock.models.runs import RUN_COLUMNS, needs_runs
from goodstock.report import own_variables
from goodstock.solving.result import Result
from goodstock.validation.comparison import Comparison

_PLAN_TABLES = "plan", "capacity_plan", "limits", "variables", EXTENSION.name, "runs", "campaign_plan"
_PLAN_FILES = [f"{name}.csv" for name in _PLAN_TABLES]
CASE_KINDS: Kinds = {".xlsx": (), ".ods": (), ".json": (), FOLDER: [f"{name}.csv" for name in SCHEMAS]}
RESULT_KINDS: Kinds = {".xlsx": (), ".html": (), ".csv": (), ".json": (), FOLDER: _PLAN_FILES}
FIT_KINDS: Kinds = {**CASE_KINDS, ".html": (), ".csv": ()}
COMPARISON_KINDS: Kinds = dict.fromkeys((".html", ".xlsx", ".csv", ".json"), ())


def save_case(case: Case, path: Path, about: str = "") -> Path | None:
    check_output(path, CASE_KINDS, case._files)
    return save_tables(case.to_tables(), path, about)


def save_tables(
    tables: Mapping[str, pd.DataFrame], path: Path, about: str = "", sheets: Mapping[str, OwnSheet] | None = None
) -> Path | None:
    """Save a case's tables, and return any backup. `sheets` are the user's own, for an .xlsx file."""
    kind = kind_of(path)
    for frame in tables.values():
        for column in {"distribution", "response"} & set(frame.columns):
            if not all(isinstance(cell, str) for cell in frame[column].dropna()):
                raise InputError(
                    f"{path}: no file can hold the Python objects in the column {column}. Use built-in names."
                )
        if kind in (".xlsx", ".ods"):
            check_rows(path, len(frame))
    if kind == FOLDER:
        for other in path.glob("*.*"):
            name = find_table(other.stem)
            rival = other.name != f"{name}.csv" and not is_erp_table(other.stem)
            if name and other.suffix.lower() in SUFFIXES and (name not in tables or rival):
                raise InputError(f"{other} would be read as part of this case. Remove it, or choose another folder.")
        return write_output(path, _csv_files(tables), None)
    if kind == ".xlsx":
        return write_output(path, lambda stream: write_template(tables, stream, about, sheets or {}), None)
    write = partial(write_ods, tables) if kind == ".ods" else partial(_json_case, tables, about)
    return write_output(path, write, None)


def _json_case(tables: Mapping[str, pd.DataFrame], about: str, stream: BinaryIO) -> None:
    content: dict[str, object] = {"format": FORMAT} | ({"about": about} if about else {})
    for name, frame in tables.items():
        kept = frame.columns[frame.isna().all()]  # A column that is left to fill in.
        content[name] = [{k: v for k, v in row.items() if v is not None or k in kept} for row in records(frame)]
    stream.write(to_json(content))


def _csv_files(tables: Mapping[str, pd.DataFrame]) -> dict[str, Writer]:
    return {f"{name}.csv": partial(write_csv, frame) for name, frame in tables.items()}


def _bytes(content: bytes) -> Writer:
    return lambda stream: stream.write(content)


def check_result_path(path: Path, case: Case, inputs: Iterable[Path] = ()) -> None:
    check_output(path, RESULT_KINDS, [*case._files, *inputs])
    if kind_of(path) == ".xlsx":
        check_rows(path, case.unit_cost.size)


def _written_before(path: Path, columns: Iterable[str]) -> bool:
    """Whether an earlier plan wrote this file."""
    header = ",".join(columns).encode() + b"\n"
    return path.is_file() and path.read_bytes().removeprefix(b"\xef\xbb\xbf").startswith(header)


def save_result(result: Result, path: Path) -> Path | None:
    check_result_path(path, result.case)
    kind = kind_of(path)
    if result.profit is None and kind != ".json":
        raise InputError(f"{path} is not written: the result is {result.status} and has no plan.")
    if kind == FOLDER:
        tables = {"plan": result.plan, "capacity_plan": result.capacity, "limits": result.limits}
        # What an earlier plan left must not pass for this one's.
        if result.variables or _written_before(path / "variables.csv", own_variables.COLUMNS):
            tables["variables"] = own_variables.table(result)
        if needs_runs(result.case) or _written_before(path / "runs.csv", RUN_COLUMNS):
            tables["runs"] = result.runs
        if result.case.campaigns or _written_before(path / "campaign_plan.csv", CAMPAIGN_COLUMNS):
            tables["campaign_plan"] = result.campaign_plan
        if result._extended_by or _written_before(path / "extension.csv", EXTENSION.names):
            tables[EXTENSION.name] = pd.DataFrame(filter(None, [result._extended_by]), columns=list(EXTENSION.names))
        return write_output(path, _csv_files(tables), "plan")
    return write_output(path, _writer(result, kind), "plan")


def save_comparison(found: Comparison, path: Path) -> Path | None:
    check_output(path, COMPARISON_KINDS, [file for result in found.results.values() for file in result.case._files])
    return write_output(path, _writer(found, kind_of(path)), "comparison")


def _writer(found: Result | Comparison, kind: str) -> Writer:
    if kind == ".json":
        return _bytes(to_json(found.to_dict()))
    if kind == ".csv":
        return partial(write_csv, found.plan if isinstance(found, Result) else found.table)
    if kind == ".xlsx":
        return partial(write_plan, found) if isinstance(found, Result) else partial(write_comparison, found)
    from goodstock.report.plan_page import comparison_page, result_page  # Loads Matplotlib.

    return _bytes(result_page(found) if isinstance(found, Result) else comparison_page(found))


def save_fit(fit: Fit, path: Path) -> Path | None:
    check_output(path, FIT_KINDS, fit._files)
    kind = kind_of(path)
    if kind in CASE_KINDS:
        left = "Fill in the prices and costs in products, and the capacity. " * (fit._into is None)
        about = f"Fitted from history. {left}{' '.join(fit.warnings)}".strip()
        return save_tables(to_write(case_tables(fit), fit._units), path, about, fit._sheets)
    if kind == ".csv":
        return write_output(path, partial(write_csv, fit.estimates), "fit")
    from goodstock.report.fit_page import fit_page  # Loads Matplotlib.

    return write_output(path, _bytes(fit_page(fit)), "fit")
