"""The public function that takes a case on to the next period."""

from collections.abc import Mapping
from dataclasses import replace
from os import PathLike
from pathlib import Path

import pandas as pd

from goodstock.api import Location, as_case
from goodstock.files.actuals import read_actuals
from goodstock.files.atomic import check_output, kind_of
from goodstock.files.backup import backup_notices
from goodstock.files.extras import Extras, read_extras
from goodstock.files.plans import read_further, read_plan
from goodstock.files.write import CASE_KINDS, save_tables
from goodstock.models import labels
from goodstock.models.accounts import Plan
from goodstock.models.case import Case
from goodstock.models.case.assemble import to_write
from goodstock.models.errors import Findings, InputError, check_range, some
from goodstock.models.rolling import roll as arithmetic
from goodstock.models.rolling.actuals import actuals_from
from goodstock.models.rolling.followed import check_followed
from goodstock.models.tables.table import as_table
from goodstock.validation.evaluation import as_plan, table_in


def roll(
    case: Case | Location,
    actuals: object,
    plan: object = None,
    *,
    keep_horizon: bool = False,
    freeze: int | None = None,
) -> Case:
    """The case from the next period on, given what really happened. Its `warnings` say what was assumed.

    `actuals` is a path or a table with a row for each product and period gone by: `product`, `period`, `demand`,
    `production`, `ad_spend`, and perhaps a count of `stock`. `plan`, in any form that `evaluate` takes, fills in the
    production and spend that are left out. `keep_horizon` adds as many periods as have gone, each like the last.
    `freeze` holds the plan's production in so many of the next periods, as the column `frozen_production`.
    To say which routes were used, give a file with a table `runs` too, or a dict of `actuals` and `runs`.
    What campaigns really spent goes likewise in a table `campaign_plan`: `campaign`, `period` and `ad_spend`.
    """
    checked = as_case(case)
    rolled = _roll(checked, checked.to_tables(), actuals, plan, keep_horizon, freeze)
    read = [Path(actuals).absolute()] if isinstance(actuals, str | PathLike) else []
    return replace(rolled.case, warnings=(*rolled.notices, *rolled.case.warnings), _files=(*checked._files, *read))


def _roll(
    case: Case, tables: dict[str, pd.DataFrame], actuals: object, plan: object, keep_horizon: bool, freeze: int | None
) -> arithmetic.Rolled:
    check_range("freeze", 0 if freeze is None else freeze, 0, whole=True)
    if freeze and plan is None:
        raise InputError("There is no plan to freeze. Give the plan that is being followed (--plan).")
    findings = Findings()
    decisions = None if plan is None else _followed(plan, case, findings)
    further: Mapping[str, object] = {}
    if isinstance(actuals, str | PathLike):
        further = read_further(Path(actuals), case, findings)
    elif isinstance(actuals, Mapping) and "actuals" in actuals and "product" not in actuals:
        actuals, further = actuals["actuals"], actuals
    runs, spent = (as_table(further.get(name), name, findings) for name in ("runs", "campaign_plan"))
    happened = actuals_from(read_actuals(actuals, case, findings), runs, spent, case, decisions, findings)
    frozen = None if freeze is None else (decisions or Plan(case.min_production, case.min_advertising), freeze)
    return arithmetic.roll(case, tables, happened, keep_horizon, findings, frozen)


def _followed(given: object, case: Case, findings: Findings) -> Plan:
    if isinstance(given, str | PathLike):
        given = read_plan(Path(given), case, findings)[0]
    plan = as_plan(given, case, findings, campaigns_needed=False)  # The actuals may say what those spent.
    check_followed(case, plan, table_in(given, "plan", case, Findings()), findings)
    return plan


def roll_to_file(
    case: Case, actuals: Path, plan: Path | None, out: Path, keep_horizon: bool, freeze: int | None = None
) -> arithmetic.Rolled:
    """Also keeps what a `Case` does not hold: the user's own columns and, in a workbook, sheets."""
    check_output(out, CASE_KINDS, [*case._files, actuals, *filter(None, [plan])])
    extras = read_extras(case.to_tables(), case._files[0]) if case._files else Extras(case.to_tables())
    rolled = _roll(case, extras.tables, actuals, plan, keep_horizon, freeze)
    tables = to_write(rolled.tables, case._units)  # Goods on their way may have made it a case of a later format.
    sheets = extras.sheets if kind_of(out) == ".xlsx" else {}
    backup = save_tables(tables, out, f"Rolled on to period {labels.text(rolled.case.periods[0])}.", sheets)

    notices = [*rolled.notices, *backup_notices(out, backup)]
    if sheets:
        notices.append(f"Copied as plain values, with no period moved on: {some(list(sheets), 12)}.")
    if left := [name for name in (*extras.sheets, *extras.left) if name not in sheets]:
        notices.append(f"Not a table of the case, and not copied to {out}: {some(left, 12)}.")
    return replace(rolled, notices=(*notices, *extras.notices()))
