"""Reading a saved plan, and what it says of the extension that it was made with."""

from contextlib import suppress
from pathlib import Path

from goodstock.files.source import Source, read_table
from goodstock.models.case import Case
from goodstock.models.case.columns import Column, Schema
from goodstock.models.case.tables import Table
from goodstock.models.errors import Findings, InputError
from goodstock.models.plans import PLAN

#: A key of a JSON file, and a sheet or file of its own in a workbook or folder.
EXTENSION = Schema("extension", "plan", (), (
    Column("extension", "The plan was made with this extension. Give it to evaluate and simulate.", kind="label"),
))  # fmt: skip


def read_plan(path: Path, case: Case, findings: Findings) -> tuple[Table, str | None]:
    table = read_table(path, PLAN, findings, {"product": case.products, "period": case.periods})
    source, name = Source(path, Findings()), None
    if source.json is not None:
        name = source.json.get(EXTENSION.name)
    elif EXTENSION.name in source.names and len(source.names) > 1:
        with suppress(InputError):  # It may be the user's own, and anything.
            sheet = source.sheet(EXTENSION.name, EXTENSION)
            cells = [*(sheet.header or ()), *sheet.cells.to_numpy().ravel()]
            name = cells[1] if len(cells) == 2 and cells[0] == EXTENSION.name else None
    return table, name if isinstance(name, str) else None
