"""Reading a saved plan, and what it says of the extension that it was made with."""

from contextlib import suppress
from math import inf, isfinite
from pathlib import Path

from goodstock.files.source import Source, read_table
from goodstock.models.campaign_plans import CAMPAIGN_PLAN
from goodstock.models.case import Case
from goodstock.models.errors import Fault, Findings, InputError
from goodstock.models.labels import squash
from goodstock.models.plans import PLAN
from goodstock.models.runs import RUNS, needs_runs
from goodstock.models.tables.names import find_column
from goodstock.models.tables.schema import Column, Schema
from goodstock.models.tables.table import Table, as_table, is_blank
from goodstock.report import own_variables
from goodstock.validation.given import Given, flattened, key_of, text_of

#: A key of a JSON file, and a sheet or file of its own in a workbook or folder.
EXTENSION = Schema("extension", "plan", (), (
    Column("extension", "The plan was made with this extension. Give it to evaluate and simulate.", kind="label"),
))  # fmt: skip
VARIABLES = Schema("variables", "entry of a variable", ("variable", "index"), (
    Column("variable", own_variables.COLUMNS["variable"], kind="label", needed=True),
    Column("index", own_variables.COLUMNS["index"], kind="label"),
    Column("value", own_variables.COLUMNS["value"], needed=True, low=-inf),
))  # fmt: skip


def read_further(path: Path, case: Case, findings: Findings) -> dict[str, Table | None]:
    """The tables `runs` and `campaign_plan` of a plan's file or of the actuals', where the case has a use for them."""
    wanted = [*[RUNS] * needs_runs(case), *[CAMPAIGN_PLAN] * bool(case.campaigns)]
    return {schema.name: _read_if_there(path, schema, case, findings) for schema in wanted if path.exists()}


def _read_if_there(path: Path, schema: Schema, case: Case, findings: Findings) -> Table | None:
    source, known = Source(path, Findings()), {"product": case.products, "period": case.periods}
    if source.json is not None:
        return as_table(source.json.get(schema.name), schema.name, findings)
    sheets = [name for name in source.names if squash(name) == squash(schema.name) and len(source.names) > 1]
    return read_table(path, schema, findings, known, sheet=sheets[0]) if sheets else None


def read_plan(path: Path, case: Case, findings: Findings) -> tuple[dict[str, Table | None], str | None]:
    """Its tables `plan`, `runs` and `campaign_plan`, and the name of the extension that it was made with."""
    plan = read_table(path, PLAN, findings, {"product": case.products, "period": case.periods})
    tables = {"plan": plan, **read_further(path, case, findings)}
    source, name = Source(path, Findings()), None
    if source.json is not None:
        name = source.json.get(EXTENSION.name)
    elif EXTENSION.name in source.names and len(source.names) > 1:
        with suppress(InputError):  # A sheet of this name may be the user's own, and hold anything.
            sheet = source.sheet(EXTENSION.name, EXTENSION)
            cells = [*(sheet.header or ()), *sheet.cells.to_numpy().ravel()]
            name = cells[1] if len(cells) == 2 and cells[0] == EXTENSION.name else None
    return tables, name if isinstance(name, str) else None


def read_variables(path: Path) -> Given:
    """The values of an extension's own variables in a saved plan. One that is left blank is not given."""
    source = Source(path, findings := Findings())
    entries: list[tuple[int | None, tuple[str, str], object]]
    if source.json is not None:
        if not isinstance(held := source.json.get(VARIABLES.name) or {}, dict):
            raise InputError(Fault("'variables' must hold a value, or values by index, for each name.", path.name))
        place, entries = path.name, [(None, key, value) for key, value in flattened(held).items()]
    elif VARIABLES.name in source.names and len(source.names) > 1:
        place, entries = VARIABLES.name, _entries(source)
    else:
        return {}
    given: dict[tuple[str, str], float] = {}
    advice = "Give one number, or leave it blank to have it chosen for the plan."
    for row, key, value in entries:
        if is_blank(value):
            continue
        if isinstance(value, bool) or not isinstance(value, int | float) or not isfinite(value):
            findings.fault(f"the value of {text_of(key)} is {value!r}. {advice}", place, row)
        elif given.setdefault(key, float(value)) != value:
            findings.fault(f"{text_of(key)} has two values. {advice}", place, row)
    findings.raise_any()
    return given


def _entries(source: Source) -> list[tuple[int | None, tuple[str, str], object]]:
    """The row, key and value of each entry. `read_table` is avoided, as it would drop a variable called `total`."""
    numbers = source.draft(source.sheet(VARIABLES.name, VARIABLES), VARIABLES, {}).numbers
    frame = numbers.table.frame
    if frame.empty:
        return []
    columns = {find_column(VARIABLES, header): cells for header, cells in frame.items()}
    if not columns.keys() >= {"variable", "value"}:
        raise InputError(Fault("it needs the columns variable, index and value. Add them, or rename it.", "variables"))
    values = numbers.read(columns["value"], VARIABLES["value"], source.findings).tolist()
    indices = [None if is_blank(index) else index for index in columns.get("index", [None] * len(frame))]
    return list(zip(frame.index.tolist(), map(key_of, columns["variable"], indices), values, strict=True))
