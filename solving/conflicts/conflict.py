"""Limits that no plan can keep together, in the user's terms: an irreducible infeasible subsystem (IIS)."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import groupby

import numpy as np

from goodstock.models import labels
from goodstock.models.case import Case
from goodstock.models.components.base import Limit
from goodstock.models.errors import some
from goodstock.models.types import Label

_MOST_SHOWN = 12


@dataclass(frozen=True)
class Member:
    """One limit of a conflict: a column at a place, or the user's constraint or variable by its name."""

    limit: str
    value: float
    #: The value at which this limit alone would end the conflict; None if no value of it would.
    needed: float | None
    product: Label = None
    period: Label = None
    resource: Label = None
    #: Whether that one change was shown to make the whole case feasible.
    enough: bool = False
    #: As in its `Limit`: what it restricts, with the sign, and what is said of it.
    on: tuple[str, int] = ("", 0)
    advice: str | None = None
    route: Label = None
    #: Whether it is no limit of the user's, but a link in the chain between those, such as a component's stock.
    link: bool = False
    campaign: Label = None

    @classmethod
    def of(cls, case: Case, limit: Limit, index: tuple[int, ...], level: float, give: float) -> "Member":
        """A cell of a limit that stands at `level` in the program, and must `give` so much there."""
        value, needed = limit.moved(case, index, level, level + limit.in_program[1] * give)
        place, on = limit.place(case, index), (limit.on, limit.sign)
        if not limit.dated:
            place["period"] = None
        if limit.link:
            return cls(limit.name, value, value + limit.sign * give, **place, on=on, advice=limit.advice, link=True)
        return cls(limit.name, value, needed, **place, on=on, advice=limit.advice)

    @property
    def give(self) -> float | None:
        return None if self.needed is None else abs(self.needed - self.value)

    def __str__(self) -> str:
        owner = self.product if self.resource in (None, "capacity") else self.resource
        place = "" if owner is None else f" of {labels.text(owner)}"
        if self.product is not None and owner is not self.product:
            place = f" of {labels.text(self.product)} on {labels.text(owner)}"
        place += "" if self.campaign is None else f" of campaign {labels.text(self.campaign)}"
        place += "" if self.route is None else f" on route {labels.text(self.route)}"
        place += "" if self.period is None else f" in period {labels.text(self.period)}"
        if self.advice:
            return self.advice.format(place=place, value=self.value, owner=labels.text(self.resource))
        if np.isnan(self.value):
            return self.limit
        if self.needed is None:
            return f"{self.limit}{place} is {self.value:,.6g}"
        way = "raise" if self.needed > self.value else "lower"
        digits = next((n for n in range(8, 15) if f"{self.value:.{n}g}" != f"{self.needed:.{n}g}"), 15)
        value, needed = (f"{figure:,.{digits}g}" for figure in (self.value, self.needed))
        return f"{self.limit}{place} is {value}: {way} it by {self.give:,.8g} to {needed}"


@dataclass(frozen=True)
class Conflict:
    members: tuple[Member, ...]
    #: False where the program is not convex, and so a plan might exist far from where the search ended.
    proven: bool = True
    #: Whether the limits could all hold if the integer variables took fractions.
    only_whole: bool = False
    #: What more must be said of it.
    note: str = ""
    links: tuple[Member, ...] = ()

    def __str__(self) -> str:
        if self.only_whole:
            return "\n".join(
                [
                    "The limits could be kept with fractions, but not with the integer variables whole. With the "
                    "bounds on the variables, these conflict, and one of them must give:",
                    *(f"  {member.limit}" for member in self.members),
                ]
            )
        lines = [
            "No plan can keep all of these limits. One of them must give:"
            if self.proven
            else "No plan was found that keeps these limits (the program may not be convex, so this is no proof):"
        ]
        for name, group in groupby(self.members, lambda member: member.limit.split("[")[0]):
            members = list(group)
            shown = members if len(self.members) <= _MOST_SHOWN else members[:3]
            lines += [f"  {member}" + " (enough on its own)" * member.enough for member in shown]
            if rest := members[len(shown) :]:
                lines.append(f"  and {len(rest):,} more of {name}{_places(rest)}")
        if not any(member.enough for member in self.members):
            lines.append("Other conflicts may remain after that.")
        return "\n".join([*lines, self.note]).rstrip()


def _places(members: Sequence[Member]) -> str:
    said = ""
    for axis in ("product", "campaign", "period"):
        names = dict.fromkeys(getattr(member, axis) for member in members)
        if None not in names:
            said += f", {axis} {some(list(map(labels.text, names)), 3)}"
    return said
