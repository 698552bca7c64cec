"""One small case as rows of text, for the tests that save it in many forms."""

import goodstock

PRODUCTS = [
    ["product", "price", "unit_cost", "holding_cost", "backorder_cost", "demand_sd", "service_level"],
    ["Crème brûlée", "1250.5", "480", "6.25", "48", "20", "0.9"],
    ["007", "180", "72", "9", "72", "15", "0.955"],
]
FORECAST = [["product", "period", "base_demand"]] + [
    [name, period, demand]
    for name, demands in (("Crème brûlée", ("1200", "1300", "1100")), ("007", ("80", "90.5", "70")))
    for period, demand in zip("123", demands, strict=True)
]
CAPACITY = [["period", "capacity"], ["1", "2500"], ["2", "2400"], ["3", "1800"]]
CLEAN = {"products": PRODUCTS, "forecast": FORECAST, "capacity": CAPACITY}
EXPECTED = goodstock.Case.from_tables(
    **{name: [dict(zip(rows[0], row, strict=True)) for row in rows[1:]] for name, rows in CLEAN.items()}
)
ACROSS = [["SKU", "1", "2", "3"], ["Crème brûlée", "1200", "1300", "1100"], ["007", "80", "90.5", "70"]]
DOWN = [["Week", "Crème brûlée", "007"], ["1", "1200", "80"], ["2", "1300", "90.5"], ["3", "1100", "70"]]


def swapped(rows, **cells):
    return [[cells.get(f"_{cell.replace('.', '_')}", cell) for cell in row] for row in rows]
