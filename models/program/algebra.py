"""The normal distribution in operations that an NL file can hold."""

from math import pi, sqrt

import pyomo.core as pyo

from goodstock.models.program.model import Amount

log = pyo.log

# Φ(z) = (1 + tanh(y P(y²))) / 2 with y = z / sqrt(z² + 24). P's coefficients, ascending:
_P = (
    3.90882009522237, 6.226586940997804, 7.7697201405503495, 5.438501503737638, 2.22840179398499,
    6.8379801446781165, 16.989343977369217, 9.0506987564321, -32.90662265984587, 34.68551530639385,
    -162.8421184313706, 1060.1813333727932, -2668.7424673141263, 3614.8316665587918, -2728.8777055163205,
    1164.8903753151235, -387.596448790714, 189.24486947047004,
)  # fmt: skip


def normal_cdf(z: Amount) -> Amount:
    # No named Expression for y²: an older ASL gives a wrong Hessian through one.
    y_squared = 1 - 24 / (z**2 + 24)
    polynomial: Amount = _P[-1]
    for coefficient in _P[-2::-1]:
        polynomial = coefficient + y_squared * polynomial
    return (1 + pyo.tanh(z / pyo.sqrt(z**2 + 24) * polynomial)) / 2


def normal_pdf(z: Amount) -> Amount:
    return pyo.exp(-0.5 * z**2) / sqrt(2 * pi)
