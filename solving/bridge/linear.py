"""Read an extension that is linear into sparse matrices, without building the rest of the model."""

import math
from array import array
from collections.abc import Iterable, Iterator
from operator import attrgetter

import numpy as np
import pyomo.core as pyo
from pyomo.common.gc_manager import PauseGC
from pyomo.core import expr as nodes
from pyomo.core.base.component import Component
from pyomo.core.base.constraint import ConstraintData
from pyomo.core.base.var import VarData
from scipy import sparse

from goodstock.decomposition.interior.placing import place
from goodstock.decomposition.linear_extension import Affine, LinearExtension, columns_of
from goodstock.decomposition.user_rows import LOST_SALES, NAMES, STOCK, UserRows
from goodstock.models.case import Case
from goodstock.models.grids import Box
from goodstock.models.program.backlog import core_range
from goodstock.models.program.data import variables_of
from goodstock.models.program.model import SUMS, Model
from goodstock.models.types import Floats, Ints, Mask
from goodstock.solving.bridge.faults import read_bounds
from goodstock.solving.bridge.walks import Constants, LinearPart, bounded
from goodstock.solving.linear_rules import LinearRules
from goodstock.solving.streams import aside
from goodstock.solving.tails import Tails, find_tails

_HARMLESS = {
    pyo.Expression, pyo.ExternalFunction, pyo.Param, pyo.RangeSet, pyo.Set, pyo.SetOf, pyo.Suffix, pyo.BuildAction,
    pyo.BuildCheck,
}  # fmt: skip
_PROFIT = ("period_profit", "profit")
#: What Pyomo raises for a Param with no value, an empty Expression, a division by zero and the like.
_CANNOT_EVALUATE = (ValueError, ArithmeticError, RecursionError, TypeError, AttributeError)


class _Unsupported(Exception):
    """Names what the model has besides linear rules."""


class _Unreadable(_Unsupported):
    """It is a mistake that no method takes, and `translate` says which."""

    def __init__(self, name: str) -> None:
        super().__init__(f"a constraint that cannot be evaluated ({name})")


def read_rules(model: Model, case: Case) -> LinearRules | str:
    """The rules or, if the model has any other change, what that is."""
    try:
        return _read(model, case)
    except _Unsupported as found:
        if isinstance(found, _Unreadable):
            from goodstock.solving.bridge.translate import translate  # Loads CasADi.

            translate(model)
        return str(found)


def _read(model: Model, case: Case) -> LinearRules:
    _check_built_in(model)
    with PauseGC(), aside():
        parts = list(_users_components(model))
        reader = _Reader(model, case, [entry for part in parts if part.ctype is pyo.Var for entry in part.values()])
        for part in parts:
            if part.ctype is pyo.Constraint:
                for constraint in part.values():
                    if constraint.active:
                        reader.add_constraint(constraint)
            elif part.ctype is pyo.Objective:
                raise _Unsupported(f"another objective ({part.name})")
            elif part.ctype not in _HARMLESS and part.ctype is not pyo.Var:
                raise _Unsupported(f"a {part.ctype.__name__} ({part.name})")
        if not model.unbuilt:
            try:
                reader.add_sums()
            except _CANNOT_EVALUATE:
                raise _Unreadable("a named sum or the profit") from None
        for name, variable in variables_of(case).items():
            if name in reader.variables:
                reader.add_bounds(name, variable.bounds)
        return reader.finish()


def _users_components(model: Model) -> Iterator[Component]:
    """The active ones, at any depth. Pyomo's own walks over the model would complete it."""
    for name, part in list(vars(model).items()):
        if not (isinstance(part, Component) and part.active and part is not model.built_in.get(name)):
            continue
        if part.ctype is not pyo.Block:
            yield part
            continue
        for block in part.values():
            if block.active:
                yield from (inner for inner in block.component_objects(active=True) if inner.ctype is not pyo.Block)


def _check_built_in(model: Model) -> None:
    if not model.active:
        raise _Unreadable(model.name)
    if model.unbuilt:
        return  # The equations come last, so nobody has touched them.
    blueprint = model.blueprint
    for name, entries in blueprint.constraints.items():
        part = model.built_in[name]
        stands = model.component(name) is part and len(part) == len(entries) and (part.active or not entries)
        if not (stands and all(c.active and c.expr is given and c.parent_component() is part for c, given in entries)):
            raise _Unsupported(f"a built-in constraint that is removed or rewritten ({name})")
    for name in blueprint.expressions:
        replaced = name not in SUMS and model.component(name) is not model.built_in[name]
        if replaced or (name not in (*SUMS, *_PROFIT) and blueprint.changed(name)):
            raise _Unsupported(f"a changed objective ({name})")
    if not model.profit.active or model.profit.sense != pyo.maximize:
        raise _Unsupported("a changed objective (profit)")
    for name, variables in blueprint.variables.items():
        changed = model.component(name) is not model.built_in[name]
        if not changed and name in blueprint.helper_cells and variables:
            noise = blueprint.case.noise.take(blueprint.helper_cells[name])
            low, high = core_range(noise) if name == "stock_core" else np.tile([[0], [np.inf]], len(variables))
            changed = bool(_touched(variables, low, high).any())
        if changed:
            raise _Unsupported(f"a changed built-in variable ({name})")


class _Reader:
    def __init__(self, model: Model, case: Case, own: list[VarData]) -> None:
        self.model, self.case, self.own, self.at = model, case, own, columns_of(case, len(own))
        # A fixed variable stays a column, so that fixing it has a shadow price.
        self.constants = Constants(lambda variable: False)
        self.variables: dict[str, list[VarData]] = {
            name: list(part.values()) for name, part in model.built_in.items() if part.ctype is pyo.Var
        }
        self.columns = {id(variable): k for k, variable in enumerate(own, self.at["own"].start)}
        for name in self.at.keys() & self.variables.keys():
            columns = np.arange(self.at[name].start, self.at[name].stop)
            columns = columns[case.lost.repeat(case.shape[1])] if name == "lost_sales" else columns
            if len(columns) != len(self.variables[name]):
                raise _Unsupported(f"a changed built-in variable ({name})")
            self.columns.update(zip(map(id, self.variables[name]), columns.tolist(), strict=True))
        lower, upper, whole = read_bounds(own)
        if whole.size:
            raise _Unsupported(f"integer variables ({own[whole[0]].name})")
        for k, variable in enumerate(own):
            if variable.fixed:  # As in Pyomo, it is a constant, whatever its bounds.
                lower[k] = upper[k] = variable.value
        self.own_bounds, self.sums = Box(lower, upper), dict[str, Affine]()
        self.linear = LinearPart(self.columns, self.constants)
        self.sources: list[ConstraintData | VarData] = []
        self.low, self.high, self.signed = array("d"), array("d"), array("b")
        self.starts, self.indices, self.data = array("q", [0]), array("q"), array("d")

    def _end_row(self, source: ConstraintData | VarData, low: float, high: float, signed: bool) -> None:
        self.sources.append(source)
        self.low.append(low)
        self.high.append(high)
        self.signed.append(bool(signed))
        self.starts.append(len(self.indices))

    def add_constraint(self, constraint: ConstraintData) -> None:
        try:
            low, body, high = bounded(constraint, self.constants)
            constant = self._add(body, constraint)
            low, high = -np.inf if low is None else low, np.inf if high is None else high
            self._end_row(constraint, low - constant, high - constant, low == high)
        except _CANNOT_EVALUATE:
            raise _Unreadable(constraint.name) from None

    def _add(self, body: nodes.NumericValue, constraint: ConstraintData) -> float:
        """Add the terms, and return the constant."""
        return self._constant(self.linear.expand(body, 1.0, self.indices, self.data), "a constraint", constraint.name)

    def _constant(self, rest: Iterable[tuple[nodes.NumericValue, float]], what: str, name: str) -> float:
        """The sum of the terms that have no column, which must be constant."""
        constant = 0.0
        for node, weight in rest:
            if not self.constants.is_constant(node):
                if node.is_variable_type():  # One of a plant's, which has no column.
                    raise _Unsupported(f"{what} on {node.parent_component().name} ({name})")
                raise _Unsupported(f"{what} that is not linear ({name})")
            constant += weight * self.constants.value(node)
        return constant

    def add_sums(self) -> None:
        """What the user added to each named sum and to the objective: each entry as it is, less as it was built."""
        blueprint = self.model.blueprint
        whole = {id(entry) for entries in blueprint.expressions.values() for entry, _ in entries}
        shallow, width = LinearPart(self.columns, self.constants, whole), self.at["own"].stop
        for name in (*SUMS, *_PROFIT):
            if not (changed := blueprint.changed(name)):
                continue
            count = 1 if name in _PROFIT else len(blueprint.expressions[name])
            rows, indices, data, constants = array("q"), array("q"), array("d"), np.zeros(count)
            for k, entry, built in changed:
                rest: dict[int, tuple[nodes.NumericValue, list[float]]] = {}
                for body, sign in ((entry.expr, 1.0), (built, -1.0)):
                    for node, weight in shallow.expand(body, sign, indices, data):
                        rest.setdefault(id(node), (node, []))[1].append(weight)
                for node, weights in rest.values():
                    weight = math.fsum(weights)  # An exact sum, so that a term which was there before cancels.
                    terms = self.linear.expand(node, weight, indices, data) if weight else ()
                    constants[k % count] += self._constant(
                        terms, "a changed objective" if name in _PROFIT else "a term", name
                    )
                rows.extend([k % count] * (len(indices) - len(rows)))
            matrix = sparse.csr_array((data, (rows, indices)), (count, width))
            # A term that was there before cancels, but for the rounding of the sum.
            matrix = matrix.multiply(
                abs(matrix) > 1e-14 * sparse.csr_array((np.abs(data), (rows, indices)), matrix.shape)
            )
            if not np.isfinite(np.append(data, constants)).all():
                raise _Unreadable(name)
            before = self.sums.get(key := "profit" if name in _PROFIT else name, Affine(0 * matrix, 0 * constants))
            self.sums[key] = Affine(sparse.csr_array(before.matrix + matrix), before.constant + constants)

    def add_bounds(self, name: str, box: Box) -> None:
        variables, low, high = self.variables[name], box.low.ravel(), box.high.ravel()
        if len(variables) != low.size:
            raise _Unsupported(f"a changed built-in variable ({name})")
        lower, upper = low.copy(), high.copy()
        suspects = np.flatnonzero(_touched(variables, low, high))
        lower[suspects], upper[suspects], whole = read_bounds([variables[k] for k in suspects])
        if whole.size and name != "setup":
            raise _Unsupported(f"integer variables ({variables[suspects[whole[0]]].name})")
        for k in np.flatnonzero((lower != low) | (upper != high)).tolist():
            variable = variables[k]
            if lower[k] < low[k] or upper[k] > high[k]:
                raise _Unsupported(f"a bound that is widened ({variable.name})")
            if id(variable) not in self.columns:
                raise _Unsupported(f"a bound on {name} ({variable.name})")
            self.indices.append(self.columns[id(variable)])
            self.data.append(1.0)
            least = lower[k] if variable.fixed or lower[k] > low[k] else -np.inf
            most = upper[k] if variable.fixed or upper[k] < high[k] else np.inf
            self._end_row(variable, least, most, variable.fixed)

    def finish(self) -> LinearRules:
        low, high = np.array(self.low), np.array(self.high)
        shape = len(low), self.at["own"].stop
        matrix = sparse.csr_array((np.array(self.data), np.array(self.indices), np.array(self.starts)), shape)
        matrix.sum_duplicates()
        matrix.eliminate_zeros()
        if not (sound := np.isfinite(matrix @ np.zeros(shape[1])) & (low < np.inf) & (high > -np.inf)).all():
            raise _Unreadable(self.sources[int(np.argmin(sound))].name)
        extension, signed = (
            LinearExtension(self.case, matrix, low, high, self.own_bounds, self.sums),
            np.array(self.signed, bool),
        )
        # No method reads the bounds of a variable that is used nowhere, even if they cross.
        np.maximum(*self.own_bounds, out=self.own_bounds.high, where=~extension.uses_own)
        width = self.at[NAMES[-1]].stop
        rows, beyond = UserRows(self.case, matrix[:, :width], low, high), self._beyond_rows(matrix[:, width:])
        if (tails := None if beyond else _tails_of(rows)) is not None:
            cuts, least, most = tails.cuts(*_tail_columns(self.case), width)
            rows = UserRows(
                self.case,
                sparse.vstack([rows.matrix, cuts], format="csr"),
                np.append(low, least),
                np.append(high, most),
            )
            signed = np.append(signed, np.zeros(len(least), bool))
        placing = place(rows)
        if not beyond and (misfit := placing.misfit):
            row = misfit[1] if tails is None or misfit[1] < len(low) else tails.rows[misfit[1] - len(low)]
            beyond = f"{misfit[0]} ({self.sources[row].parent_component().name})"
        fixed = signed.copy()
        fixed[signed] = [self.sources[k].is_variable_type() for k in np.flatnonzero(signed)]
        return LinearRules(self.model, extension, self.own, rows, placing, beyond, self.sources, signed, fixed, tails)

    def _beyond_rows(self, other_columns: sparse.csr_array) -> str | None:
        """What there is besides rows on the variables that `UserRows` has."""
        if self.own:
            return f"variables of your own ({self.own[0].parent_component().name})"
        if name := next(iter(self.sums), None):
            return "a changed objective (profit)" if name == "profit" else f"terms added to {name}"
        if not (entries := other_columns.tocoo()).nnz:
            return None
        name = next(name for name, at in self.at.items() if self.at[NAMES[-1]].stop + entries.col[0] < at.stop)
        return f"a rule on {name} ({self.sources[entries.row[0]].name})"


def _tail_columns(case: Case) -> tuple[Ints, Ints]:
    cells = np.arange(case.unit_cost.size)
    return cells + STOCK * len(cells), cells + LOST_SALES * len(cells)


def _tails_of(rows: UserRows) -> Tails | None:
    case = rows.case
    if not (case.lost.any() and np.isin(rows.terms[1], (STOCK, LOST_SALES)).any()):
        return None
    own = {name: variable.bounds for name, variable in variables_of(case).items()}
    own |= {"lost_sales": Box(np.zeros(case.shape), case.bounds.most_lost)}
    ends = np.array([[own[name].clip(end) for end in rows.box(k)] for k, name in enumerate(NAMES)])
    box = Box(ends[:, 0].ravel(), ends[:, 1].ravel())
    tails = find_tails(case, rows.matrix, Box(rows.low, rows.high), box, *_tail_columns(case))
    return tails and tails.without_roomy_sums()


def _touched(variables: list[VarData], low: Floats, high: Floats) -> Mask:
    """Those that may not be as they were built. Pyomo's own `bounds` takes ten times as long as its slots."""
    touched = np.array([variable.fixed or variable.domain is not pyo.Reals for variable in variables], bool)
    for slot, built in (("_lb", low), ("_ub", high)):
        ends = list(map(attrgetter(slot), variables))
        plain = np.array(
            [end if end.__class__ in (float, int) else np.inf if end is None else np.nan for end in ends], float
        )
        touched |= np.where(np.isinf(built), np.inf, built) != plain
        touched |= np.isinf(plain) & np.array([end is not None for end in ends], bool)
    return touched
