"""The names that ERP systems give to a case's tables and columns.

They count from format 3 on, and rank below every other name: see `case/namesakes.py`. Where a table has several of
one column's names, the first in this file is read.
"""

import re

from goodstock.models.labels import squash


def _names(text: str) -> tuple[str, ...]:
    return tuple(name.strip() for name in text.split(","))


SHEETS = {
    "products": _names("materials, material master, item master, articles, parts"),
    "capacity": _names("work centres, work centers, work centre capacity, work center capacity"),
    "usage": _names("routing, routings, operations, routing operations, routing lines"),
    "routes": _names("production versions, production version, sources of supply, route"),
    "bom": _names("bill of materials, bills of materials, bill of material, boms, bom lines, recipes, recipe"),
    "changeovers": _names("changeover, changeover times, family changeovers"),
}

_PRODUCT = _names(
    "material number, material no, material code, material id, matnr, item number, item no, part number, part no, "
    "article number, article no, part"
)
PARENT = _names(
    "parent, parent item, parent material, parent product, parent part, parent sku, parent code, parent id, "
    "parent item number, parent part number, header material, assembly, finished good, finished product"
)
#: In a bill of materials, one of these is the product beside a component, and the component beside a parent.
EITHER = (*_names("material, product code, product id, sku, item code, item id"), *_PRODUCT, "article", "item")
_RESOURCE = _names("work centre code, work center code, work centre no, work center no, work ctr, arbpl, "
                   "production line, workstation, resource id, resource code")  # fmt: skip
_VERSION = _names("production version, prod version, prodn version, verid, routing, routing id, routing no")
_OPERATION = _names("operation number, operation no, operation seq, op no, op seq, op, step, step no, vornr")
_PER = _names("base quantity, base qty, bmeng, bmsch")
_LEAD_TIME = _names("planned delivery time, purchase lead time, purchasing lead time, supplier lead time")
_FAMILY = _names("changeover family, changeover group, setup family, setup group, product family")

HEADERS: dict[str, dict[str, tuple[str, ...]]] = {
    "products": {
        "product": _PRODUCT,
        "family": _FAMILY,
        "lead_time": _LEAD_TIME,
        "shelf_life": _names("total shelf life"),
        "waste_cost": _names("write off cost"),
    },
    "forecast": {"product": _PRODUCT, "firm_orders": _names("firm order, confirmed orders")},
    "capacity": {"resource": _RESOURCE},
    "usage": {
        "product": _PRODUCT,
        "resource": _RESOURCE,
        "route": (*_VERSION, *_names("alternative routing, alternate routing, alt routing")),
        "operation": _OPERATION,
        "capacity_use": _names("run time, run time per unit, machine time, processing time, time per unit, cycle time"),
        "setup_time": _names("setup"),
        "per": _PER,
    },
    "routes": {
        "product": _PRODUCT,
        "route": (*_VERSION, *_names("source, source of supply, supplier, vendor")),
        "unit_cost": _names("purchase price, net price"),
        "min_lot": _names("minimum lot size, min lot size, minimum order quantity, min order qty"),
        "lead_time": _LEAD_TIME,
    },
    "bom": {
        "product": (*PARENT, *EITHER),
        "component": _names(
            "component number, component no, component code, component id, component item, component material, "
            "component part, component sku, child, child item, child part, ingredient, raw material, idnrk"
        ),
        "quantity": _names(
            "quantity per, qty per, component quantity, component qty, quantity per unit, qty per unit, "
            "quantity per assembly, qty per assembly, qty, menge"
        ),
        "route": _VERSION,
        "operation": (*_OPERATION, *_names("position, bom item, line no, posnr")),
        "per": (*_PER, *_names("batch size, batch quantity, parent quantity, output quantity")),
        "scrap": _names("component scrap, scrap rate, scrap factor, ausch"),
    },
    "changeovers": {"family": _FAMILY, "resource": _RESOURCE, "setup_time": _names("setup, changeover")},
}

#: A unit may end these names without brackets, as in shelf_life_days.
_TIMED = (
    r"\w*(?:shelflife|leadtime|deliverytime)|(?:setup|changeover|run|machine|processing|cycle)time|setup|changeover"
)
_UNIT_AT_END = re.compile(
    rf"({_TIMED})(?:in)?(days|weeks|months|hours|hrs|minutes|mins?|seconds|secs?)"
    r"|((?:component)?scrap(?:rate)?)(?:in)?(pct|percent)(?:age)?"
)
_COLUMN_OF = {
    table: {squash(n): c for c, names in columns.items() for n in names} for table, columns in HEADERS.items()
}


def split_unit(key: str) -> tuple[str, str]:
    """A squashed header without the unit at its end, and that unit."""
    found = _UNIT_AT_END.fullmatch(key)
    return (found[1] or found[3], found[2] or found[4]) if found else (key, "")


def column_named(table: str, key: str) -> str | None:
    return _COLUMN_OF.get(table, {}).get(key)


def rank(table: str, column: str, key: str) -> int:
    """The place of a squashed header among the names for the column. Its own name with a unit comes first."""
    names, stem = [squash(name) for name in HEADERS[table].get(column, ())], split_unit(key)[0]
    return 1 + names.index(stem) if stem in names else 0
