"""Matching the names that people type to the registry's."""

import re
from collections.abc import Iterable
from difflib import get_close_matches

from goodstock.models.labels import BRACKETS, squash
from goodstock.models.tables import erp
from goodstock.models.tables.schema import Schema

#: In brackets, these are no unit: 'Demand (sd)' is not demand.
QUALIFIER = re.compile(r"\b(sd|std|stdev|deviation|variance|error|cumulative|max)\b", re.IGNORECASE)
_CURRENCY = re.compile(r"[$€£¥₹]|(?i:usd|eur|gbp|chf|jpy)")


def find_column(schema: Schema, header: object) -> str | None:
    key = squash(header)
    if any(QUALIFIER.search(unit) for unit in BRACKETS.findall(str(header))):
        key = squash(re.sub(r"[][()]", "", str(header)))
    if (found := _own_name(schema, key)) or schema.name not in erp.HEADERS:
        return found
    key = erp.split_unit(key)[0]
    return _own_name(schema, key) or erp.column_named(schema.name, key)


def _own_name(schema: Schema, key: str) -> str | None:
    for column in schema.columns:
        if key == squash(column.name):
            return column.name
    return next((c.name for c in schema.columns if key in map(squash, c.synonyms)), None)


def is_erp_name(schema: Schema, header: object) -> bool:
    return find_column(schema, header) is not None and _own_name(schema, squash(header)) is None


def remoteness(header: object, name: str, schema: Schema | None = None) -> int:
    """Ranks the headers for a column, best first: its own name, a synonym, one like 'Item name', and ERP names."""
    if squash(header) == squash(name):
        return 0
    if schema and is_erp_name(schema, header):
        return 3 + erp.rank(schema.name, name, squash(header))
    return 1 + squash(header).endswith("name")


def is_money(header: object) -> bool:
    """Whether a header's unit in brackets is a currency."""
    return any(_CURRENCY.search(unit) for unit in BRACKETS.findall(str(header)))


def near_miss(name: object, known: Iterable[str]) -> str | None:
    """The known name that `name` is probably a slip for."""
    by_key = {squash(candidate): candidate for candidate in known}
    close = get_close_matches(squash(name), by_key, n=1, cutoff=0.8)
    return by_key[close[0]] if close else None


def suggestion(name: object, known: Iterable[str]) -> str:
    close = near_miss(name, known)
    return f" Did you mean {close!r}?" if close else ""
