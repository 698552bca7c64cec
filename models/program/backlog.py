"""The expected backlog L(Z) in the Pyomo model. Three exact forms, each for the noise it suits.

direct   `loss(Z, cell)`, an external function: Pyomo has no erf.
split    `loss(U, cell) + N` with U <= Z + N, N >= 0 and U in the noise's range. Its least value is L(Z), as
         L's slope lies in [-1, 0]. A narrow or cornered loss is a near kink on which Newton's method stalls;
         here the barrier rounds the kink off.
pieces   a variable above every linear piece of a discrete loss.
"""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pyomo.environ as pyo

from goodstock.models.case import Case
from goodstock.models.errors import InputError
from goodstock.models.noise import Noise
from goodstock.models.program import algebra
from goodstock.models.types import Floats, Ints, Mask

#: Beyond this many pieces, a solve starts from a few and adds those that its plan needs.
MOST_PIECES = 1_500
_FEW = 12


@dataclass(frozen=True, eq=False)
class BacklogForm:
    split: Mask
    #: For an Ipopt executable, which cannot call Python.
    algebraic: bool = False
    #: The atoms whose pieces are stated, by flat cell. All of them where a cell is not listed.
    stated: dict[int, Ints] = field(default_factory=dict)

    @classmethod
    def choose(cls, case: Case, algebraic: bool = False) -> "BacklogForm":
        normal = np.zeros(case.shape, bool)
        for cells, family in case.noise.groups:
            normal.flat[cells] = family.name == "normal"
        narrow = case.noise.spread < 0.02 * case.scales.quantity[:, None]
        return cls(~case.noise.discrete & (narrow | ~normal), algebraic)

    def all_split(self, case: Case) -> "BacklogForm":
        return replace(self, split=~case.noise.discrete)

    def thinned(self, case: Case) -> "BacklogForm":
        """With few pieces, if all would be too many. That relaxes the program until `refined` says None."""
        uncertain = np.flatnonzero(case.noise.discrete & (case.noise.spread > 0)).tolist()
        counts = {cell: len(_atoms(case.noise, cell)) for cell in uncertain}
        if sum(counts.values()) <= MOST_PIECES:
            return self
        stated: dict[int, Ints] = {}
        for cell in (cell for cell, count in counts.items() if count > 2 * _FEW):
            family, k = case.noise.cell(cell)
            marks = family.take([k] * _FEW).quantile(np.linspace(0.01, 0.99, _FEW))
            stated[cell] = np.union1d(np.searchsorted(family.atoms(k), marks), [counts[cell] - 1])
            stated[cell] = np.unique(np.minimum(stated[cell], counts[cell] - 1))
        return replace(self, stated=stated)

    def refined(self, case: Case, stock: Floats) -> "BacklogForm | None":
        """With more pieces around this stock, or None if the ones that it touches are all there."""
        stated, exact = {}, True
        for cell, have in self.stated.items():
            atoms = _atoms(case.noise, cell)
            at = int(np.searchsorted(atoms, stock.flat[cell] + 1e-7 * case.noise.spread.flat[cell], "right")) - 1
            if at >= 0 and at not in have:
                exact = False
                near = at + np.array([-16, -8, -4, -2, -1, 0, 1, 2, 4, 8, 16])
                have = np.union1d(have, np.clip(near, 0, len(atoms) - 1))
            stated[cell] = have
        return None if exact else replace(self, stated=stated)


def _atoms(noise: Noise, cell: int) -> Floats:
    family, k = noise.cell(cell)
    return family.atoms(k)


def core_range(noise: Noise) -> tuple[Floats, Floats]:
    """Where the split form keeps U: the support, less tails that add nothing to the loss."""
    low, high = noise.quantile(1e-15), noise.quantile(1 - 1e-15)
    inside = 1e-12 * (high - low)  # An algebraic loss may not be defined at the very end.
    return low + np.minimum(inside, 1e-12 * noise.spread), high


def add_expected_backorders(model: Any, case: Case, form: BacklogForm) -> dict[str, Ints]:
    """Add `expected_backorders[product, period]`. Returns the cells of each helper variable."""
    noise, stock = case.noise, list(model.stock.values())
    keys = list(model.stock.keys())

    def evaluate(arguments: Any, order: int, fixed: Any) -> tuple[float, Any, Any]:
        one, z = noise.take(np.array([int(arguments[1])])), np.array([float(arguments[0])])
        return float(one.loss(z)[0]), [float(one.cdf(z)[0]) - 1, 0.0], [float(one.pdf(z)[0]), 0.0, 0.0]

    def formula(z: Any, cell: int) -> Any:
        family, k = noise.cell(cell)
        if (expression := family.formula(k, z, algebra)) is None:
            raise InputError(
                f"An Ipopt executable cannot evaluate the loss of {family.name} demand ({keys[cell][0]}). "
                "Leave out --ipopt to use the built-in Ipopt."
            )
        return expression

    if not form.algebraic:
        model.loss = pyo.ExternalFunction(fgh=evaluate, doc="loss(z, cell) = E(u - z)+")
    loss = formula if form.algebraic else model.loss
    backlog: list[Any] = [None] * len(stock)
    for cell in np.flatnonzero(~noise.discrete & ~form.split).tolist():
        backlog[cell] = loss(stock[cell], cell)

    split, pieces = np.flatnonzero(form.split), np.flatnonzero(noise.discrete)
    model.stock_core = pyo.Var(split.tolist(), doc="U of the split form")
    model.backlog_tail = pyo.Var(split.tolist(), bounds=(0, None), doc="N of the split form")
    model.backlog_split = pyo.ConstraintList(doc="U <= Z + N")
    low, high = core_range(noise.take(split)) if split.size else (split, split)
    for cell, ends in zip(split.tolist(), zip(low.tolist(), high.tolist(), strict=True), strict=True):
        core, tail = model.stock_core[cell], model.backlog_tail[cell]
        core.bounds = ends
        model.backlog_split.add(core - stock[cell] - tail <= 0)
        backlog[cell] = loss(core, cell) + tail

    model.backlog_bound = pyo.Var(pieces.tolist(), bounds=(0, None), doc="L where it is piecewise linear")
    model.backlog_piece = pyo.ConstraintList(doc="L lies above each of its linear pieces.")
    for cell in pieces.tolist():
        backlog[cell] = bound = model.backlog_bound[cell]
        model.backlog_piece.add(bound + stock[cell] >= 0)
        family, k = noise.cell(cell)
        if family.spread[k] > 0:
            atoms = family.atoms(k)[form.stated.get(cell, slice(None))]
            copies = family.take([k] * len(atoms))
            slopes = 1 - copies.cdf(atoms)
            levels = copies.loss(atoms) + slopes * atoms
            for slope, level in zip(slopes.tolist(), levels.tolist(), strict=True):
                if 1e-12 < slope < 1 - 1e-12:
                    model.backlog_piece.add(bound + slope * stock[cell] >= level)

    ready = dict(zip(keys, backlog, strict=True))
    model.expected_backorders = pyo.Expression(
        model.products, model.periods, rule=lambda m, i, t: ready[i, t], doc="(7) L(Z) = E(u - Z)+"
    )
    return {"stock_core": split, "backlog_tail": split, "backlog_bound": pieces}


def helper_values(noise: Noise, cells: dict[str, Ints], stock: Floats) -> dict[str, Floats]:
    """The helper variables at which `expected_backorders` is exactly L(stock)."""
    values: dict[str, Floats] = dict.fromkeys(cells, np.empty(0))
    if (split := cells["stock_core"]).size:
        z = stock.flat[split]
        values["stock_core"] = np.clip(z, *core_range(noise.take(split)))
        values["backlog_tail"] = np.maximum(values["stock_core"] - z, 0)
    if (pieces := cells["backlog_bound"]).size:
        values["backlog_bound"] = noise.take(pieces).loss(stock.flat[pieces])
    return values
