"""The expected backlog L(Z) in the Pyomo model. Three exact forms, each for the noise it suits.

direct   `loss(Z, cell)`, an external function, since Pyomo has no erf; or in a portable model, plain algebra.
split    `loss(U, cell) + N` with U <= Z + N, N >= 0 and U in the noise's range. Its least value is L(Z), as
         L's slope lies in [-1, 0]. A narrow or cornered loss is a near kink on which Newton's method stalls;
         here the barrier rounds the kink off.
pieces   a variable above every linear piece of a discrete loss.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import compress

import numpy as np
import pyomo.core as pyo

from goodstock.models.case import Case
from goodstock.models.components.stock import shortfall
from goodstock.models.errors import InputError
from goodstock.models.noise import Noise
from goodstock.models.program import algebra
from goodstock.models.program.model import Amount, Model, Relation
from goodstock.models.types import Floats, Ints, Label, Mask

#: Beyond this many pieces, a solve starts from a few and adds those that its plan needs.
MOST_PIECES = 1_500
_FEW = 12
#: The variables and expressions that `add_expected_backorders` may add.
NAMES = ("stock_core", "backlog_tail", "backlog_bound", "loss", "smooth_loss", "expected_backorders")


@dataclass(frozen=True, eq=False)
class BacklogForm:
    split: Mask
    #: For a solver that cannot call Python.
    algebraic: bool = False
    #: The atoms whose pieces are stated, by flat cell. All of them where a cell is not listed.
    stated: dict[int, Ints] = field(default_factory=dict)

    @classmethod
    def choose(cls, case: Case, algebraic: bool = False) -> "BacklogForm":
        normal = np.zeros(case.shape, bool)
        for cells, family in case.noise.groups:
            normal.flat[cells] = family.name == "normal"
        narrow = case.noise.spread < 0.02 * case.scales.quantity[:, None]
        return cls(~case.noise.discrete & (narrow | ~normal | (case.lost | case.keeps_back)[:, None]), algebraic)

    @classmethod
    def first(cls, case: Case) -> "BacklogForm":
        """The one that a solve starts with."""
        return cls.choose(case).thinned(case)

    @classmethod
    def for_limits(cls, case: Case, net_stocks: Floats) -> "BacklogForm":
        """Where profit is of no interest: pieces only for lost sales, and only at some grids of Z."""
        stated: dict[int, Ints] = dict.fromkeys(np.flatnonzero(case.noise.discrete).tolist(), np.empty(0, np.intp))
        for cell in np.flatnonzero(case.noise.discrete & case.lost[:, None] & (case.noise.spread > 0)).tolist():
            at = np.searchsorted(_atoms(case.noise, cell), net_stocks.reshape(len(net_stocks), -1)[:, cell], "right")
            stated[cell] = np.unique(np.maximum(at - 1, 0))
        return cls(~case.noise.discrete & (case.lost | case.keeps_back)[:, None], stated=stated)

    def same_as(self, other: "BacklogForm") -> bool:
        whole = not (self.stated or other.stated)
        return whole and self.algebraic == other.algebraic and np.array_equal(self.split, other.split)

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


@dataclass(frozen=True)
class _Loss:
    """L and its derivatives, as Pyomo calls an external function of the stock and the flat cell."""

    noise: Noise

    def _at(self, z: float, cell: int) -> tuple[Noise, Floats]:
        return self.noise.take(np.array([int(cell)])), np.array([float(z)])

    def value(self, z: float, cell: int) -> float:
        one, stock = self._at(z, cell)
        return float(one.loss(stock)[0])

    def gradient(self, arguments: Sequence[float], fixed: object = None) -> list[float]:
        one, stock = self._at(arguments[0], int(arguments[1]))
        return [float(one.cdf(stock)[0]) - 1, 0.0]

    def hessian(self, arguments: Sequence[float], fixed: object = None) -> list[float]:
        one, stock = self._at(arguments[0], int(arguments[1]))
        return [float(one.pdf(stock)[0]), 0.0, 0.0]


def loss_formula(case: Case, z: Amount, cell: int) -> Amount:
    family, k = case.noise.cell(cell)
    if (expression := family.formula(k, z, algebra)) is None:
        raise InputError(
            f"The loss of {family.name} demand ({case.products[cell // case.shape[1]]}) has no form in plain algebra, "
            "which an Ipopt executable and a portable model need. Use the built-in Ipopt, or another distribution."
        )
    return expression


def helper_cells(case: Case, form: BacklogForm) -> dict[str, Ints]:
    """The flat cells of each helper variable."""
    split = np.flatnonzero(form.split)
    return {"stock_core": split, "backlog_tail": split, "backlog_bound": np.flatnonzero(case.noise.discrete)}


def _pieces(noise: Noise, cell: int, stated: Ints | slice) -> list[tuple[float, float]]:
    """The lines L >= level - slope x Z of a discrete loss. With L >= 0, they are all of it."""
    lines = [(1.0, 0.0)]
    family, k = noise.cell(cell)
    if family.spread[k] > 0:
        atoms = family.atoms(k)[stated]
        copies = family.take([k] * len(atoms))
        slopes = 1 - copies.cdf(atoms)
        levels = copies.loss(atoms) + slopes * atoms
        lines += [line for line in zip(slopes.tolist(), levels.tolist(), strict=True) if 1e-12 < line[0] < 1 - 1e-12]
    return lines


def add_expected_backorders(model: Model, case: Case, form: BacklogForm) -> None:
    noise, keys = case.noise, list(model.stock.keys())
    smooth, split, stepped = (
        {keys[cell]: cell for cell in np.flatnonzero(chosen).tolist()}
        for chosen in (~noise.discrete, form.split, noise.discrete)
    )
    low, high = core_range(noise.take(np.flatnonzero(form.split))) if split else (np.empty(0), np.empty(0))
    core = dict(zip(split, zip(low.tolist(), high.tolist(), strict=True), strict=True))
    lines = {
        (*key, k): line
        for key, cell in stepped.items()
        for k, line in enumerate(_pieces(noise, cell, form.stated.get(cell, slice(None))))
    }

    lost, keeping = set(model.lost_products), set(compress(case.products, case.keeps_back))

    def net_stock(m: Model, i: Label, t: Label) -> Amount:
        for_sale = m.stock[i, t] - m.kept_back[i, t] if i in keeping else m.stock[i, t]
        return for_sale - m.lost_sales[i, t] if i in lost else for_sale

    model.stock_core = pyo.Var(list(split), bounds=core, doc="U of the split form")
    model.backlog_tail = pyo.Var(list(split), bounds=(0, None), doc="N of the split form")
    model.backlog_bound = pyo.Var(list(stepped), bounds=(0, None), doc="L where it is piecewise linear")
    if not form.algebraic:
        loss = _Loss(noise)
        model.loss = pyo.ExternalFunction(loss.value, loss.gradient, loss.hessian, doc="loss(z, cell) = E(u - z)+")

    @model.Constraint(list(split), doc="U <= Z + N")
    def backlog_split(m: Model, i: Label, t: Label) -> Relation:
        return m.stock_core[i, t] <= net_stock(m, i, t) + m.backlog_tail[i, t]

    @model.Constraint(list(lines), doc="L lies above each of its linear pieces.")
    def backlog_piece(m: Model, i: Label, t: Label, k: int) -> Relation:
        slope, level = lines[i, t, k]
        return m.backlog_bound[i, t] + slope * net_stock(m, i, t) >= level

    @model.Expression(list(smooth), doc="L of continuous noise, at Z or at U.")
    def smooth_loss(m: Model, i: Label, t: Label) -> Amount:
        z = m.stock_core[i, t] if (i, t) in split else m.stock[i, t]
        return loss_formula(case, z, smooth[i, t]) if form.algebraic else m.loss(z, smooth[i, t])

    @model.Expression(model.products, model.periods, doc="(7) L(Z) = E(u - Z)+, the expected backlog.")
    def expected_backorders(m: Model, i: Label, t: Label) -> Amount:
        if i in lost:
            return 0.0
        return shortfall(m, i, t) if (i, t) in stepped or (i, t) in split else m.smooth_loss[i, t]


def helper_duals(case: Case, form: BacklogForm, stock: Floats, backlog: Floats, saved: Floats) -> dict[str, Floats]:
    """The duals of the rows that state L, where a unit of L costs `backlog` and a unit of Z has `saved` so much."""
    pieces: list[Floats] = [np.empty(0)]
    for cell in np.flatnonzero(case.noise.discrete).tolist():
        slopes = [slope for slope, _ in _pieces(case.noise, cell, form.stated.get(cell, slice(None)))]
        # The two pieces on either side of the slope share the cost. The last is L >= 0, which is a bound.
        slope = saved.item(cell) / max(backlog.item(cell), 1e-300)
        place = np.interp(-slope, np.negative([*slopes, 0.0]), np.arange(len(slopes) + 1))
        pieces.append(-backlog.flat[cell] * np.maximum(1 - np.abs(np.arange(len(slopes)) - place), 0))
    return {
        "backlog_split": (backlog * (1 - case.noise.cdf(stock)))[form.split],
        "backlog_piece": np.concatenate(pieces),
    }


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
