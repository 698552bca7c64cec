import pyomo.environ as pyo
import pytest
from pytest import approx

import goodstock

from support import ADVERTISED, ROOT, capacities, command, faults, grid, one_product

CASE = goodstock.load("paper-fixed")
FREE = 996_327.2868


def extended(**components):
    def extend(model, case):
        for name, make in components.items():
            model.add_component(name, make(model))

    return goodstock.solve(CASE, "ipopt", extend=extend)


@pytest.mark.parametrize(
    ("column", "variable", "value"),
    [
        ("max_production", "production", 1200),
        ("max_advertising", "advertising", 5),
        ("max_stock", "stock", 80),
    ],
)
def test_a_column_and_an_extension_agree(column, variable, value):
    as_column = goodstock.solve(CASE.replace(**{column: {"P1": value}}))
    result = extended(
        cap=lambda m: pyo.Constraint(m.periods, rule=lambda m, t: m.component(variable)["P1", t] <= value)
    )
    assert result.status == "optimal"
    assert result.profit == approx(as_column.profit, rel=1e-8)
    assert result.profit < FREE - 1
    for (_, period), price in as_column.shadow_prices[column].items():
        assert result.shadow_prices["cap"][period] == approx(price, rel=1e-3)


def test_a_convex_rule_is_proven_and_its_bound_is_true():
    as_column = goodstock.solve(CASE.replace(total_ad_budget=300_000))
    result = extended(cap=lambda m: pyo.Constraint(expr=pyo.sqrt(1 + sum(m.ad_spend.values())) <= 300_001**0.5))
    assert result.status == "optimal"
    assert result.profit == approx(as_column.profit, rel=1e-8)
    assert result.upper_bound >= as_column.profit


def test_duals_have_the_sign_of_their_finite_differences():
    def fixed(value):
        return goodstock.solve(CASE, extend=lambda model, case: model.production["P1", 2].fix(value))

    def at_least(value):
        return extended(floor=lambda m: pyo.Constraint(expr=m.stock["P2", 5] >= value))

    assert fixed(2000).status == at_least(900).status == "optimal"
    assert fixed(2000).shadow_prices["production"]["P1", 2] == approx(
        fixed(2000.5).profit - fixed(1999.5).profit, rel=1e-4
    )
    assert at_least(900).shadow_prices["floor"] == approx(at_least(899.5).profit - at_least(900.5).profit, rel=1e-4)


def test_an_extra_objective_term_is_proven():
    def subsidy(model, case):
        model.profit.expr += 5 * sum(model.production.values())

    result = goodstock.solve(CASE, extend=subsidy)
    assert result.status == "optimal"
    assert result.profit == approx(goodstock.solve(CASE.replace(unit_cost=[43, 67])).profit, rel=1e-8)
    assert result.parts["extension"] == approx(5 * grid(result, "production").sum())


@pytest.mark.parametrize(
    ("components", "words"),
    [
        (
            {
                "on": lambda m: pyo.Var(within=pyo.Binary),
                "link": lambda m: pyo.Constraint(expr=m.production["P1", 1] <= 9 * m.on),
            },
            "on is an integer",
        ),
        ({"kinked": lambda m: pyo.Constraint(expr=abs(m.stock["P1", 1]) <= 9)}, "kinked uses abs"),
        ({"second": lambda m: pyo.Objective(expr=m.stock["P1", 1])}, "one active objective"),
    ],
)
def test_what_ipopt_cannot_take_is_refused_by_name(components, words):
    assert words in faults(lambda: extended(**components))[0].message


@pytest.mark.parametrize(
    ("source", "words"),
    [
        (
            "def extend(model, case):\n    x = 1\n    model.production['P9', 1].fix(0)\n",
            "rule.py, line 3: KeyError",
        ),
        ("def extend(model, case)\n    pass\n", "rule.py, line 1: SyntaxError"),
        ("x = 1\n", "has no function extend"),
    ],
)
def test_an_error_in_the_users_file_shows_their_line(tmp_path, source, words):
    (tmp_path / "rule.py").write_text(source)
    ran = command("solve", "paper-fixed", "--extend", tmp_path / "rule.py", code=2)
    assert words in ran.stderr
    assert "Traceback" not in ran.stderr


def cash_low(result):
    paid = (grid(result, "production") * CASE.unit_cost + grid(result, "ad_spend")).sum(axis=0).cumsum()
    received = (CASE.price @ grid(result, "demand")).cumsum()
    return 100_000 + min(-paid[0], (received[:-1] - paid[1:]).min())


GALLERY = {
    "shared_warehouse": ("optimal", lambda r: grid(r, "stock").clip(0).sum(axis=0).max(), 250),
    "smooth_production": (
        "optimal",
        lambda r: abs(grid(r, "production")[:, 1:] - grid(r, "production")[:, :-1]).max(),
        100,
    ),
    "carbon_cap": ("optimal", lambda r: ([0.04, 0.09] @ grid(r, "production")).sum(), 1100),
    "brand_share": ("optimal", lambda r: (grid(r, "advertising")[1] / grid(r, "advertising").sum(axis=0)).min(), 0.6),
    "cash_flow": ("optimal", cash_low, -50_000),
    "discounting": (
        "optimal",
        lambda r: sum(pyo.value(r.model.period_profit[t]) / 1.02 ** (t - 1) for t in CASE.periods) / r.profit,
        1,
    ),
}


@pytest.mark.parametrize("name", GALLERY)
def test_the_gallery(name):
    status, measure, limit = GALLERY[name]
    result = goodstock.solve(CASE, extend=ROOT / "examples" / f"{name}.py")
    assert result.status == status
    assert measure(result) == approx(limit, rel=1e-6)
    assert result.profit < FREE - 1


def test_each_example_is_short():
    assert max(len(path.read_text().splitlines()) for path in (ROOT / "examples").glob("*.py")) <= 25


def never_binds(model, case):
    model.slack = pyo.Constraint(expr=model.production["A", 1] <= 1e4)


@pytest.mark.parametrize(
    ("case", "name", "without"),
    [
        (one_product((150, 0, 150)), "capacity", {"capacity": 1e4}),
        (one_product((500,) * 3, **ADVERTISED).replace(ad_budget=[0, 9, 9]), "ad_budget", {"budget": None}),
        (one_product((500,) * 3, **ADVERTISED).replace(total_ad_budget=0), "total_ad_budget", {"settings": None}),
    ],
)
def test_a_limit_of_nothing_can_be_lifted(case, name, without):
    lifted = goodstock.solve(case, extend=lambda model, _: model.component(name).deactivate())
    assert lifted.profit == approx(goodstock.solve(case.replace(**without)).profit, rel=1e-8)


def test_overtime_follows_the_extension_and_is_not_invented():
    case = one_product(capacities(80, 80, 150, overtime_capacity=50, overtime_cost=0))
    assert goodstock.solve(case, extend=never_binds).capacity["overtime"][2] == 0
    banned = goodstock.solve(case, extend=lambda model, _: model.overtime.fix(0))
    assert set(banned.limits["limit"]) == {"capacity"}
    widened = goodstock.solve(one_product((150, 0)), extend=lambda model, _: model.overtime.setub(500))
    assert widened.profit == approx(goodstock.solve(one_product((650, 500))).profit, rel=1e-8)


def test_a_constraint_that_never_binds_makes_no_bottleneck():
    result = goodstock.solve(one_product((100, 100, 100), demand_sd=0), extend=never_binds)
    assert (result.capacity["shadow_price"] == 0).all()
    assert not result.warnings


def test_the_bound_is_no_looser_than_without_the_extension():
    result = extended(floor=lambda m: pyo.Constraint(expr=sum(m.ad_spend.values()) >= 900_000))
    assert result.status == "locally_optimal"
    assert result.upper_bound <= FREE + 0.01


def test_an_unbounded_extension_and_a_returned_copy_are_reported():
    def endless(model, case):
        model.gift = pyo.Var()
        model.profit.expr += model.gift

    assert "unbounded, as gift ran off" in goodstock.solve(one_product(), extend=endless).message
    assert "another model" in faults(lambda: goodstock.solve(CASE, extend=lambda *_: pyo.ConcreteModel()))[0].message
