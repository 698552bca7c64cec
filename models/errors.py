"""Faults in the user's input: where, why, and how to mend them."""

from collections.abc import Callable, Collection, Iterable
from dataclasses import dataclass, field
from itertools import islice
from typing import Protocol, TypeVar

from goodstock.models.terms import Term

#: One check lists this many places and counts the rest.
MOST_LISTED = 50

Place = TypeVar("Place", covariant=True)


class _Places(Protocol[Place]):
    """A list or an array. Naming NumPy here would load it for `goodstock --help`."""

    def __len__(self) -> int: ...
    def __getitem__(self, part: slice, /) -> Iterable[Place]: ...


@dataclass(frozen=True)
class Fault:
    """One thing wrong. `row` counts as the source does: a sheet's row, a file's line, a list from 1."""

    message: str
    table: str | None = None
    row: int | None = None
    column: str | None = None

    def __str__(self) -> str:
        place = [
            self.table,
            None if self.row is None else f"row {self.row}",
            None if self.column is None else f"column {self.column}",
        ]
        where = ", ".join(part for part in place if part)
        return f"{where}: {self.message}" if where else self.message


class InputError(ValueError):
    """Bad input. `faults` holds everything that was found wrong."""

    def __init__(self, faults: str | Fault | Iterable[Fault]) -> None:
        if isinstance(faults, str):
            faults = Fault(faults)
        self.faults: tuple[Fault, ...] = (faults,) if isinstance(faults, Fault) else tuple(faults)
        super().__init__("\n".join(map(str, self.faults)))

    def __reduce__(self) -> tuple[object, ...]:
        return type(self), (self.faults,)


@dataclass
class Findings:
    """Collects faults and notices, so that one run reports them all."""

    faults: list[Fault] = field(default_factory=list)
    notices: list[str] = field(default_factory=list)
    #: The columns and sheets that are not read and look like rules, each after its table's name or "".
    ignored: list[tuple[str, str]] = field(default_factory=list)
    #: The units that the case's figures are in, as far as its headers said.
    units: dict[str, Term] = field(default_factory=dict)

    def fault(self, message: str, table: str | None = None, row: int | None = None, column: str | None = None) -> None:
        self.faults.append(Fault(message, table, row, column))

    def each(self, places: _Places[Place], describe: Callable[[Place], Fault]) -> None:
        """Record one fault for each place, up to `MOST_LISTED`."""
        self.faults.extend(describe(place) for place in places[:MOST_LISTED])
        if len(places) > MOST_LISTED:
            last = self.faults[-1]
            self.fault(f"and {len(places) - MOST_LISTED:,} more like it.", last.table, None, last.column)

    def notice(self, message: str) -> None:
        if message not in self.notices:
            self.notices.append(message)

    def error(self) -> InputError:
        return InputError(dict.fromkeys(self.faults))

    def raise_any(self) -> None:
        if self.faults:
            raise self.error()


def some(names: Collection[object], most: int = 5) -> str:
    """A few names for a message: 'A, B, C and 4 more'."""
    listed = ", ".join(str(name) for name in islice(names, most))
    return listed if len(names) <= most else f"{listed} and {len(names) - most:,} more"


def check_range(name: str, value: float, least: float, *, whole: bool = False, above: bool = False) -> None:
    """Refuse an argument that is not a finite number of at least (or, with `above`, over) `least`."""
    try:
        fine = (value > least if above else value >= least) and value < float("inf")
        fine = fine and (not whole or hasattr(value, "__index__"))
    except TypeError:
        fine = False
    if not fine:
        kind = "a whole number" if whole else "a number"
        raise InputError(f"{name} is {value!r}. Give {kind} {'above' if above else 'of at least'} {least:g}.")
