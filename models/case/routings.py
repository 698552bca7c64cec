"""Routings and bills of materials as ERP systems list them, where more than a header's name differs from ours."""

import numpy as np
import pandas as pd

from goodstock.models import labels
from goodstock.models.case.columns import SCHEMAS
from goodstock.models.errors import Findings, some
from goodstock.models.labels import squash
from goodstock.models.tables import erp
from goodstock.models.tables.table import Table, refuse_duplicates


def name_component(bom: Table) -> Table:
    """With no column of components, 'Material' or 'Item' beside a parent is one."""
    headers = list(bom.frame.columns)
    keys = list(map(squash, headers))
    parents = [key for key in map(squash, (*erp.PARENT, "product")) if key in keys]
    parts = [key for key in map(squash, ("product", *erp.EITHER)) if key in keys and key not in parents[:1]]
    if "component" in bom.names(SCHEMAS["bom"]) or not (parents and parts):
        return bom
    return bom.with_headers(["component" if key == parts[0] else h for key, h in zip(keys, headers, strict=True)])


def refuse_routing_as_routes(routes: Table, findings: Findings) -> None:
    """Its work centres would be passed over, and every route bought in."""
    if len(routes) and {"resource", "capacity_use"} <= set(routes.names(SCHEMAS["usage"])):
        problem = "it lists resources and times, as a routing does, and this table holds only each route's terms."
        findings.fault(f"{problem} Move those columns to the table usage, or call this one routing.", routes.place)


def merge_steps(table: Table, findings: Findings) -> Table:
    """The usage table with a row for each product, resource and route, and with `capacity_use` for one unit."""
    frame = table.frame
    if "per" in table and "capacity_use" in table:
        per = table.numbers("per")
        none = np.flatnonzero(per == 0)
        findings.each(none, lambda k: table.fault(k, "per", "no time is for 0 units. Write 1, or the base quantity."))
        frame = frame.assign(
            capacity_use=table.numbers("capacity_use") / np.where(np.isfinite(per) & (per > 0), per, 1)
        )
    if "operation" not in table:
        return Table(frame, table.place)
    keys = {key: table.coded(key)[0] + 1 for key in ("product", "resource", "route", "operation") if key in table}
    refuse_duplicates(table, keys, findings)
    codes = pd.DataFrame(keys)
    shared = codes.drop(columns="resource").duplicated() & ~codes.duplicated() & (codes["operation"] > 0)
    if (rows := np.flatnonzero(shared)).size:
        names = some(list(dict.fromkeys(labels.text(name) for name in frame["product"].iloc[rows])))
        findings.notice(
            f"{table.place}: an operation of {names} is listed on several resources, and takes capacity on all of "
            "them. If any one will do, give each its own name in a column route."
        )
    group = codes.groupby([key for key in keys if key != "operation"], sort=False).ngroup().to_numpy()
    first = np.unique(group, return_index=True)[1]
    merged = frame.iloc[first].copy()
    for name in {"capacity_use", "setup_time"} & set(frame.columns):
        merged[name] = frame[name].groupby(group).sum(min_count=1).to_numpy()
    if "storage_use" in frame:
        given = frame["storage_use"].where(frame["storage_use"] > 0).groupby(group)
        message = "another row gives this product and resource a different storage_use. Give it once."
        findings.each(first[given.nunique() > 1], lambda k: table.fault(k, "storage_use", message))
        merged["storage_use"] = frame["storage_use"].groupby(group).max().to_numpy()
    return Table(merged, table.place)
