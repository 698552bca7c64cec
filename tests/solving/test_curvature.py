"""What the rules of composition claim, against the definition of convexity."""

import numpy as np
import pyomo.environ as pyo
import pytest

from goodstock.solving.bridge.curvature import Curvature

MODEL = pyo.ConcreteModel()
MODEL.x, MODEL.y, MODEL.z = pyo.Var(bounds=(0, 4)), pyo.Var(bounds=(0.5, 3)), pyo.Var(bounds=(-3, 2))
x, y, z = VARIABLES = MODEL.x, MODEL.y, MODEL.z
CURVATURE = Curvature(lambda node: node.bounds if node.is_variable_type() else None)


@pytest.mark.parametrize(
    ("expression", "convex", "concave"),
    [
        (pyo.exp(x + z**2), True, False),
        (pyo.log(1 + x) + pyo.sqrt(y), False, True),
        (pyo.sqrt(1 + 3 * x**2 + (y - z) ** 2), True, False),
        (pyo.sqrt(x * x + x * z + z * z), True, False),
        (pyo.log(pyo.exp(x) + 2 * pyo.exp(z)), True, False),
        (2 * y * pyo.log(y), True, False),
        (z**2 / y, True, False),
        (5 * x / (x + 2), False, True),
        (x**0.3 * y**0.6, False, True),
        (pyo.sqrt(x * y), False, True),
        (x**3 + 1 / y + 2**z, True, False),
        (x**0.7 * y**0.6, False, False),
        (z**3, False, False),
        (x * y, False, False),
        (1 / z, False, False),
        (pyo.sqrt(x**2 - 1), False, False),
        (pyo.log(1 + x**2), False, False),
    ],
    ids=str,
)
def test_known_shapes(expression, convex, concave):
    assert CURVATURE.of(expression)[:2] == (convex, concave)


def draw(rng, depth):
    if depth == 0:
        return VARIABLES[rng.integers(3)]
    a, b, k = draw(rng, depth - 1), draw(rng, rng.integers(depth)), float(rng.choice([-2, -1, 0.5, 1, 3]))
    power = float(rng.choice([-2, -1, -0.5, 0.3, 0.5, 1.5, 2, 3]))
    forms = [
        lambda: a + b, lambda: a - b, lambda: k * a, lambda: a + k, lambda: a * b, lambda: a / b, lambda: k / a,
        lambda: a**power, lambda: a**power, lambda: pyo.exp(a), lambda: pyo.log(a), lambda: pyo.sqrt(a),
        lambda: pyo.tanh(a), lambda: pyo.sinh(a), lambda: a / (a + k), lambda: a * pyo.log(a), lambda: 0.5**a,
    ]  # fmt: skip
    return forms[rng.integers(len(forms))]()


def value(expression, point):
    for variable, number in zip(VARIABLES, point.tolist(), strict=True):
        variable.value = number
    try:
        found = expression()
    except (ValueError, ArithmeticError, TypeError):
        return np.nan
    return np.nan if isinstance(found, complex) else found


def test_no_claim_about_a_random_expression_is_false():
    rng, claims = np.random.default_rng(0), 0
    low, high = np.array([variable.bounds for variable in VARIABLES]).T
    for _ in range(1500):
        expression = draw(rng, rng.integers(1, 4))
        shape = CURVATURE.of(expression)
        claims += shape.convex != shape.concave
        for _ in range(8):
            a, b = rng.uniform(low, high, (2, 3))
            ends, middle = value(expression, a) + value(expression, b), value(expression, (a + b) / 2)
            if np.isfinite(ends + middle):
                rounding = 1e-9 * (1 + abs(ends))
                assert shape.low - rounding <= middle <= shape.high + rounding, expression
                assert not shape.convex or 2 * middle <= ends + rounding, expression
                assert not shape.concave or 2 * middle >= ends - rounding, expression
    assert claims > 400
