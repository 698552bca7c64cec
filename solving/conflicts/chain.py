"""A plant's conflict as a chain: from what must be there, through its components, to what holds each of them back."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from goodstock.models import labels
from goodstock.models.case import Case
from goodstock.models.errors import some
from goodstock.models.types import Label
from goodstock.solving.conflicts.conflict import Conflict, Member

_MOST_LINES = 12
#: What a member is `on` if it asks for stock, or for production.
_STOCK, _MADE = (("stock", -1), ("kept_back", -1), ("delivered", -1)), ("production", -1)


def with_notes(conflict: Conflict, case: Case) -> Conflict:
    """With a plant's chain or, in any other case, with what the components have to say of their part in it."""
    if case.is_plant:
        notes = [_described(case, conflict.members, conflict.links)]
    else:
        members = [(member.on, member.product, member.period) for member in conflict.members]
        notes = [component.note_on(case, members) for component in case.components]
    return replace(conflict, note="\n".join(filter(None, [*notes, conflict.note])))


def _described(case: Case, members: Sequence[Member], links: Sequence[Member]) -> str:
    """`links` say which stock may not run short, and when."""
    chain = _Chain(case, members, links)
    lines = [*chain.warehouses(), *chain.products()]
    if len(lines) > _MOST_LINES:
        lines[_MOST_LINES:] = [f"and so on for {len(lines) - _MOST_LINES:,} more products"]
    return "\n".join(["Why:", *(f"  {line}" for line in lines)]) if lines else ""


def _figure(amount: float) -> str:
    return f"{amount:,.0f}" if abs(amount) >= 1000 else f"{amount:.4g}"


def _joined(parts: Sequence[str]) -> str:
    return " and ".join(parts) if len(parts) < 3 else f"{', '.join(parts[:-1])} and {parts[-1]}"


class _Chain:
    def __init__(self, case: Case, members: Sequence[Member], links: Sequence[Member]) -> None:
        self.case, self.members, self.links = case, members, links
        self.name = [labels.text(product) for product in case.products]
        #: By product, the last period by which it must be in stock, or in which it must be made.
        self.due, self.made = (self._last([*members, *links], on) for on in (_STOCK, [_MADE]))
        #: By resource, the periods in which it is full.
        self.full: dict[int, list[int]] = {}
        for member in (member for member in members if member.limit == "capacity"):
            self.full.setdefault(case.resources.index(member.resource), []).append(case.periods.index(member.period))

    def _last(self, members: Sequence[Member], on: Sequence[tuple[str, int]]) -> dict[int, int]:
        asking = (member for member in members if member.on in on and member.limit != "min_lot")
        cells = ((self.case.products.index(m.product), self.case.periods.index(m.period)) for m in asking)
        return dict(sorted(cells))

    def _period(self, t: int) -> str:
        return f"period {labels.text(self.case.periods[t])}"

    def _has(self, limit: str, i: int, route: Label = None) -> bool:
        own = (member for member in self.members if member.product == self.case.products[i])
        return any(member.limit == limit and member.route in (None, route) for member in own)

    def warehouses(self) -> Iterator[str]:
        case = self.case
        for r, periods in self.full.items():
            t = max(periods)
            held = case.initial_stock + (case.receipts - case.base_demand - case.firm_orders)[:, : t + 1].sum(axis=1)
            room = case.storage_use[r] * np.maximum(held, 0) * ~case.perishable
            stored = [i for i in np.argsort(-room, kind="stable").tolist() if room[i] > 0]
            wanted = [i for i in self.due | self.made if case.storage_use[r, i] > 0 and i not in stored]
            if stored or wanted:
                names = some([self.name[i] for i in stored + wanted])
                said = f"{labels.text(case.resources[r])} has to hold the stock of {names} in {self._period(t)}."
                unsold = f" If nothing is made, what is left of initial_stock and receipts takes {_figure(room.sum())}."
                yield said + unsold * bool(stored)

    def products(self) -> Iterator[str]:
        """Each is followed by its components, indented."""
        bom, waiting = self.case.bom, set(self.due | self.made)
        parent = self.case.routes.product[bom.route]
        level = dict(zip(bom.component.tolist(), bom.level.tolist(), strict=True))

        def below(i: int, depth: int) -> Iterator[str]:
            waiting.discard(i)
            if line := self._product(i, depth):
                yield "  " * depth + line
            for component in bom.component[parent == i].tolist():
                if component in waiting and component in self.due:
                    yield from below(component, depth + 1)

        for i in sorted(waiting, key=lambda i: (level.get(i, 0), i)):
            if i in waiting:
                yield from below(i, 0)

    def _product(self, i: int, depth: int) -> str:
        case, routes = self.case, np.flatnonzero(self.case.routes.product == i).tolist()
        if i in self.due:
            t = self.due[i]
            there = max(case.initial_stock[i], 0) + case.receipts[i, : t + 1].sum()
            short = [link.give for link in self.links if link.product == case.products[i] and link.give]
            said = [f"{self.name[i]} is needed by {self._period(t)}"]
            said[0] += f", and falls {_figure(short[0])} short." if depth and len(short) == 1 and not self.full else "."
            said += [f"Its initial_stock and receipts give {_figure(there)}."] * bool(there)
        else:
            said = [f"{self.name[i]} must be made in {self._period(self.made[i])}."]
        if self._has("shelf_life", i):
            life = float(case.shelf_life[i])
            said.append(f"It keeps for {life:g} period{'s' * (life != 1)}, so older stock has expired.")
        for k in routes:
            if reasons := _joined(list(self._reasons(i, k))):
                route = labels.text(case.routes.name[k])
                said.append(f"On route {route}, {reasons}." if len(routes) > 1 else f"But {reasons}.")
        return " ".join(said)

    def _reasons(self, i: int, k: int) -> Iterator[str]:
        """What holds back a route."""
        case, routes, bom = self.case, self.case.routes, self.case.bom
        if i in self.due and (lead := int(routes.lead_time[k])):
            if lead > self.due[i]:
                yield f"its lead_time of {lead} lets nothing more arrive by then"
                return
            verb = "made" if routes.capacity_use[:, k].any() or k in bom.route else "ordered"
            yield f"its lead_time of {lead} means that it must be {verb} by {self._period(self.due[i] - lead)}"
        for r in (r for r in self.full if routes.capacity_use[r, k] + routes.setup_time[r, k] > 0):
            yield f"{labels.text(case.resources[r])} has too little capacity for it"
        for limit in (limit for limit in ("max_production", "min_lot") if self._has(limit, i, routes.name[k])):
            yield f"it is held to its {limit}"
        for component, quantity in zip(
            bom.component[bom.route == k].tolist(), bom.quantity[bom.route == k], strict=True
        ):
            if component in self.due:
                yield f"each unit takes {_figure(quantity)} of {self.name[component]}"
