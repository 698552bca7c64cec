"""Rewrite the parts of the docs that come from the registries and the gallery. A test keeps them current."""

import re
from pathlib import Path

from goodstock.models.case.columns import SCHEMAS, SETTINGS
from goodstock.models.components import COMPONENTS, PAPER
from goodstock.models.tables import erp
from goodstock.models.tables.schema import Column
from goodstock.solving.features import Feature
from goodstock.solving.methods import METHODS

DOCS = Path(__file__).parent


def _rows(columns: tuple[Column, ...]) -> str:
    lines = ["| column | symbol | if blank | meaning | also read as |", "|---|---|---|---|---|"]
    for c in columns:
        lines.append(
            f"| `{c.name}`{' *' * c.by_period} | {c.symbol} | {c.if_blank} | {c.meaning} | {', '.join(c.synonyms)} |"
        )
    return "\n".join(lines)


def columns() -> str:
    parts = []
    for schema in SCHEMAS.values():
        parts += [f"### `{schema.name}`", f"A row for each {schema.row_for}." + " Needed." * schema.needed]
        if schema.name == "forecast":
            parts.append("`product`, `period`, and any column marked * above. A filled cell overrides `products`.")
        else:
            parts.append(_rows(schema.columns))
    return "\n\n".join([*parts, "The settings, which in JSON or Python may also be one object:", _rows(SETTINGS)])


def exports() -> str:
    lines = ["| table | column | also read as |", "|---|---|---|"]
    for table, headers in erp.HEADERS.items():
        lines += [f"| `{table}` | | {', '.join(erp.SHEETS[table])} |"] if table in erp.SHEETS else []
        for column, names in headers.items():
            said = "as in `products`" if table != "products" and names == erp.HEADERS["products"].get(column) else ""
            lines.append(f"| `{table}` | `{column}` | {said or ', '.join(names)} |")
    return "\n".join(lines)


def gallery() -> str:
    parts = []
    for path in sorted((DOCS.parent / "examples").rglob("*.py"), key=lambda path: (len(path.parts), path)):
        _, about, code = path.read_text(encoding="utf-8").split('"""', 2)
        name = path.relative_to(DOCS.parent / "examples").as_posix()
        parts += [f"## [{name}](../examples/{name})", about, f"```python\n{code.strip()}\n```"]
    return "\n\n".join(parts)


def methods() -> str:
    rows = [["", *(f"`{name}`" for name in METHODS)], ["---"] * (len(METHODS) + 1)]
    rows.append(["default tolerance", *(f"{m.tolerance:.0e}".replace("e-0", "e-") for m in METHODS.values())])
    asked = [*(component for component in COMPONENTS if component not in PAPER), *Feature]
    rows += [[f.title, *("yes" if f in m.takes else "no" for m in METHODS.values())] for f in asked]
    return "\n".join(f"| {' | '.join(row)} |" for row in rows)


def refreshed(page: str) -> str:
    makers = {"columns": columns, "exports": exports, "gallery": gallery, "methods": methods}
    block = re.compile(r"(<!-- from refresh.py: (\w+) -->).*?(<!-- end -->)", re.DOTALL)
    return block.sub(lambda found: f"{found[1]}\n{makers[found[2]]()}\n{found[3]}", page)


if __name__ == "__main__":
    for page in DOCS.glob("*.md"):
        page.write_text(refreshed(page.read_text(encoding="utf-8")), encoding="utf-8")
