"""Seeded plants that are small enough to enumerate, with the features mixed.

They are drawn to be awkward. A component may cost more to hold than its parent, or to be left with than to use up, so
that the best lot can be far above demand. Some cannot be supplied at all.
"""

from collections.abc import Collection
from typing import Any

import numpy as np

Row = dict[str, Any]
Tables = dict[str, Any]

#: The chance that a plant has each feature.
FEATURES = {
    "routes": 0.5, "bom": 0.6, "setups": 0.55, "changeovers": 0.35, "carry_over": 0.4, "storage": 0.35,
    "firm_orders": 0.35, "shelf_life": 0.45, "lost": 0.45, "lead_times": 0.4, "overtime": 0.4, "limits": 0.35,
    "salvage": 0.5, "uncertain": 0.2, "advertising": 0.15,
}  # fmt: skip
#: Without these three a plant has no integer decisions.
SETUPS = frozenset({"setups", "changeovers", "carry_over"})
#: A plant with set-ups has at most so many routes times periods.
MOST_RUNS = 12


def tiny_plant(seed: int, without: Collection[str] = ()) -> Tables:
    """The arguments of `Case.from_tables` for a plant that has none of the features named in `without`."""
    if unknown := set(without) - set(FEATURES):
        raise ValueError(f"There is no feature {sorted(unknown)}. There are {list(FEATURES)}.")
    return _Drawing(seed, without).tables()


class _Drawing:
    def __init__(self, seed: int, without: Collection[str]) -> None:
        self.rng = np.random.default_rng([seed, 23])
        self.has = {name for name, chance in FEATURES.items() if self.rng.random() < chance} - set(without)
        self.names = list("ABCD"[: self.pick(2, 2, 3, 3, 4)])
        self.periods = range(1, 1 + (self.pick(2, 3, 3) if len(self.names) > 2 else self.pick(2, 3, 4, 4)))
        self.spare_routes = MOST_RUNS // len(self.periods) - len(self.names) if self.has & SETUPS else 4
        self.lines = ["L1", "L2"][: 2 if "routes" in self.has else self.pick(1, 1, 2)]
        self.rows: dict[str, list[Row]] = {
            name: [] for name in ("products", "forecast", "capacity", "usage", "routes", "bom", "changeovers")
        }

    def pick(self, *options: Any) -> Any:
        return options[self.rng.integers(len(options))]

    def between(self, low: float, high: float) -> float:
        return round(float(self.rng.uniform(low, high)), 2)

    def at_times(self, feature: str | None, chance: float) -> bool:
        return bool(self.rng.random() < chance) and (feature is None or feature in self.has)

    def tables(self) -> Tables:
        recipes = [(a, b) for a in self.names for b in self.names if a < b and self.at_times("bom", 0.6)]
        for name in self.names:
            self.product(name, used=any(name == component for _, component in recipes))
            self.routes(name, [component for parent, component in recipes if parent == name])
        self.resources()
        tables = {table: rows for table, rows in self.rows.items() if rows}
        return tables | {"settings": {"carry_over": "carry_over" in self.has}}

    def product(self, name: str, used: bool) -> None:
        row: Row = {"product": name, "unit_cost": self.between(0.2, 4), "holding_cost": self.pick(0, 0.1, 0.4, 1, 3)}
        cells: list[Row] = [{"product": name, "period": t} for t in self.periods]
        sold = not used or self.at_times(None, 0.45)
        lost = sold and self.at_times("lost", 0.6)
        uncertain = sold and not lost and self.at_times("uncertain", 0.7)
        opening = self.pick(0, 5, 20, 60) if used else self.pick(0, 0, 4, 25)
        if sold:
            row |= {"price": self.between(8, 30), "backorder_cost": self.pick(0, 0.5, 2, 6)}
            row |= {"unmet_demand": "lost" if lost else "backorder"}
            opening = -3 if not lost and self.at_times(None, 0.08) else opening
            for cell in cells:
                cell["base_demand"] = self.pick(0, 2, 5, 8, 12)
                cell |= {"price": self.between(8, 40)} if self.at_times(None, 0.15) else {}
        row["initial_stock"] = opening
        if uncertain:
            row |= {"demand_sd": self.between(0.5, 3), "holding_cost": row["holding_cost"] + 0.1}
            if self.at_times("limits", 0.4):
                self.pick(*cells[1:])["service_level"] = self.pick(0.5, 0.9)
        elif self.at_times("shelf_life", 0.65):
            life = self.pick(1, 2, 2, 3)
            row |= {"shelf_life": life, "waste_cost": self.pick(0, 0.5, 2, 9)}
            if opening > 0 and self.at_times(None, 0.6):
                self.pick(*cells[:life])["expiring"] = opening * self.pick(0.5, 1)
        if sold and self.at_times("advertising", 0.7):
            row |= {"ad_response": self.between(0.5, 3), "ad_cost": self.between(2, 12)}
            row |= {"goodwill_decay": self.pick(0.3, 1), "max_advertising": self.pick(None, 2)}
        if self.at_times("salvage", 0.6):
            row["salvage_value"] = self.pick(-6, -1, 0.1, 3, 7)
            if row["salvage_value"] > row["unit_cost"] / 2:
                row["max_production"] = self.pick(30, 70)
        if self.at_times("changeovers", 0.85):
            row["family"] = self.pick("F", "F", "G")
        self.rows["products"].append(row | self.terms())
        for cell in cells:
            self.period(cell, opening)
        self.rows["forecast"] += cells

    def period(self, cell: Row, opening: int) -> None:
        if self.at_times("firm_orders", 0.15 if cell["period"] == 1 else 0.4):
            cell["firm_orders"] = self.pick(1, 3, 7)
        if self.at_times("lead_times", 0.12):
            cell["receipts"] = self.pick(3, 15)
        if self.at_times(None, 0.12):
            cell["unit_cost"] = self.between(4, 8)
        if self.at_times("setups", 0.1):
            cell["setup_cost"] = self.between(1, 60)
        if self.at_times("limits", 0.3):
            column, value = self.pick(
                ("min_stock", 2), ("max_stock", 3), ("max_stock", max(opening, 10)), ("min_production", 3),
                ("max_production", 6), ("frozen_production", 9),
            )  # fmt: skip
            cell[column] = value

    def terms(self) -> Row:
        """What a product and a route may both state."""
        terms: Row = {}
        if self.at_times("setups", 0.7):
            terms["setup_cost"] = self.between(1, 40)
        if self.at_times("setups", 0.3):
            terms["min_lot"] = self.pick(3, 6, 20)
        if self.at_times("lead_times", 0.35):
            terms["lead_time"] = self.pick(0, 1, 1, 2)
        return terms

    def routes(self, name: str, components: list[str]) -> None:
        rows, product = self.rows, self.rows["products"][-1]
        lines: list[Any] = [self.pick(*self.lines)]
        bought = False
        if self.spare_routes > 0 and self.at_times("routes", 0.75):
            lines, bought = self.pick((self.lines, False), (lines, True), (self.lines, self.spare_routes > 1))
            self.spare_routes -= len(lines) + bought - 1
        elif name != "A" and not components and self.at_times(None, 0.25):
            lines, bought = [], self.at_times("routes", 0.7)
        named = len(lines) > 1 or self.at_times("routes", 0.3)
        made = [f"on {line}" if named else None for line in lines]
        crew = bool(lines) and self.at_times(None, 0.15)
        for line, route in zip(lines, made, strict=True):
            # With a second resource, it is the set-up time that tells which of the two is the line.
            timed = self.at_times("setups", 0.5) or (crew and "carry_over" in self.has)
            use = {"capacity_use": self.pick(0.5, 1, 1, 2), "setup_time": self.pick(1, 3, 6) if timed else 0}
            rows["usage"].append({"product": name, "resource": line, "route": route} | use)
        if crew:
            rows["usage"].append({"product": name, "resource": "crew", "capacity_use": self.pick(0.5, 1)})
        if self.at_times("storage", 0.75):
            rows["usage"].append({"product": name, "resource": "store", "storage_use": self.pick(0.2, 0.5, 1)})
        for route in filter(None, [*made, "shop" if bought else None]):
            own = self.terms() | {"max_production": self.pick(None, None, 4, 10)}
            dearer = round(product["unit_cost"] * self.between(*((1, 5) if route == "shop" else (0.6, 2))), 2)
            if route == "shop" or self.at_times(None, 0.7):
                rows["routes"].append({"product": name, "route": route, "unit_cost": self.pick(None, dearer)} | own)
        terms = [product, *(row for row in rows["routes"] if row["product"] == name)]
        if any(row.get("min_lot") == 20 or row.get("max_production") == 4 for row in terms):
            for cell in rows["forecast"][-len(self.periods) :]:
                cell.pop("frozen_production", None)  # It might be refused on reading.
        for component in components:
            recipe = {"quantity": self.pick(0.5, 1, 1, 2), "scrap": self.pick(None, 0.1), "per": self.pick(None, 2)}
            route = self.pick(None, None, self.pick(*made))
            rows["bom"].append({"product": name, "component": component, "route": route} | recipe)

    def resources(self) -> None:
        usage, family = self.rows["usage"], {row["product"]: row.get("family") for row in self.rows["products"]}
        for resource in sorted({row["resource"] for row in usage}):
            users = [row["product"] for row in usage if row["resource"] == resource]
            usual = self.pick(12, 25, 60) if resource == "store" else self.pick(8, 15, 25, 200) * (1 + len(users)) / 2
            for t in self.periods:
                row = {"period": t, "resource": resource, "capacity": usual * self.pick(1, 1, 1, 1, 0.4, 0.4, 0)}
                if self.at_times("overtime", 0.7) or (resource == "store" and self.at_times(None, 0.5)):
                    row |= {"overtime_capacity": self.pick(4, 15, 50), "overtime_cost": self.between(0.3, 5)}
                if t == 1 and resource in self.lines and self.at_times("carry_over", 0.6):
                    row["initial_setup"] = self.pick(*users)
                self.rows["capacity"].append(row)
            for name in sorted({family[user] for user in users} - {None}) if resource in self.lines else ():
                if self.at_times(None, 0.85):
                    terms = {"setup_time": self.pick(0, 2, 5), "setup_cost": self.pick(0, 8, 25, 60)}
                    self.rows["changeovers"].append({"family": name, "resource": resource} | terms)
