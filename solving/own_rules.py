"""A user's step rule and repair, kept at arm's length: they get copies, and what they return is checked."""

from collections.abc import Callable
from copy import copy, deepcopy
from functools import partial
from numbers import Real
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from goodstock.decomposition.rules import Iteration, RepairRule, StepRule
from goodstock.models.accounts import Accounts
from goodstock.models.errors import InputError
from goodstock.models.feasibility import STRICT, violations
from goodstock.models.types import Floats
from goodstock.solving.extension import users_code

if TYPE_CHECKING:
    from goodstock.decomposition.relaxation import Relaxation, RelaxedSolution
    from goodstock.solving.linear_rules import LinearRules


class _OwnRule:
    """The user's function, and where they wrote it."""

    def __init__(self, function: Callable[..., object], name: str, arguments: str) -> None:
        self.signature = f"{name}({arguments})"
        if not callable(function):
            raise InputError(f"{name} is {function!r}. Give a function, written as {self.signature}.")
        self.function = function
        while isinstance(function, partial):
            function = function.func
        code = getattr(function, "__code__", None) or getattr(type(function).__call__, "__code__", None)
        self.filename = code.co_filename if code else name
        self.place = f"{self.filename}, line {code.co_firstlineno}: {name}" if code else name
        self.calls = 0

    def ask(self, *arguments: object) -> object:
        self.calls += 1
        with users_code(self.filename, self.signature):
            return self.function(*arguments)

    def refusal(self, what: str, mend: str) -> InputError:
        return InputError(f"{self.place} returned {what} at iteration {self.calls}. Return {mend}.")


class OwnStep(_OwnRule):
    def __init__(self, step: StepRule) -> None:
        super().__init__(step, "step", "at")

    def __call__(self, at: Iteration) -> float | Floats:
        size = self.ask(deepcopy(at))
        mend = f"one finite number of at least 0, or one for each of the {len(at.prices):,} rows"
        if isinstance(size, np.ndarray | list | pd.Series):
            sizes = np.asarray(size)
            if sizes.dtype.kind not in "fiu" or sizes.shape not in ((), at.prices.shape):
                raise self.refusal(f"an array of {sizes.dtype} in the shape {sizes.shape}", mend)
        elif isinstance(size, Real):
            sizes = np.array(size, object)
        else:
            raise self.refusal("None" if size is None else f"a value of type {type(size).__name__}", mend)
        if (wrong := sizes[~((sizes >= 0) & (sizes <= float(np.finfo(float).max)))]).size:
            raise self.refusal(str(wrong[0]), mend)
        return sizes.astype(float) if sizes.ndim else float(sizes)


def first_fault(relaxation: "Relaxation", accounts: Accounts, rules: "LinearRules | None") -> str | None:
    """A limit or rule that a plan breaks, if it breaks any."""
    if relaxation.bracket.audit.is_feasible(accounts, STRICT):
        return None
    if broken := violations(relaxation.case, accounts, STRICT):
        return "{limit} in period {period} by {amount:g}".format(**broken[0]).replace(" in period None", "")
    if rules is None or not rules.sources:
        return "a limit"
    extension = rules.extension
    values = extension.matrix @ extension.point(accounts)
    excess = np.maximum(values - extension.high, extension.low - values)
    worst = int(np.argmax(excess / np.maximum(abs(extension.matrix) @ extension.size, 1e-300)))
    if extension.only_rows:
        return f"{rules.sources[worst].name} by {excess[worst]:g}"
    return "the extension's rules, whatever the values of its variables"


class OwnRepair(_OwnRule):
    def __init__(self, repair: RepairRule, relaxation: "Relaxation", rules: "LinearRules | None") -> None:
        self._names = ("production", "advertising", "campaigns")[: 3 if relaxation.case.campaigns else 2]
        super().__init__(repair, "repair", ", ".join(("case", *self._names)))
        self._relaxation, self._rules = relaxation, rules
        self._their_case = copy(relaxation.case)  # Built afresh from its tables. A deep copy would be the case itself.
        self._set_aside, self._first_fault = 0, ""

    def __call__(self, relaxed: "RelaxedSolution") -> Accounts | None:
        case, names = self._relaxation.case, self._names
        returned = self.ask(self._their_case, *(getattr(relaxed, name).copy() for name in names))
        if returned is None:
            return None
        theirs = f" but for campaigns, which is {case.campaigns.min_ad_spend.shape}" * bool(case.campaigns)
        mend = f"({', '.join(names)}), each of finite numbers in the shape {case.shape}{theirs}, or None"
        if not isinstance(returned, tuple | list) or len(returned) != len(names):
            raise self.refusal(f"something other than {'three arrays' if case.campaigns else 'a pair'}", mend)
        decisions = []
        for name, given in zip(names, returned, strict=True):
            shape = getattr(relaxed, name).shape
            try:
                values = np.asarray(given).astype(float, casting="same_kind")
            except (TypeError, ValueError) as error:
                raise self.refusal(f"{name} that is not an array of numbers", mend) from error
            if values.shape not in (shape, ()):
                raise self.refusal(f"{name} in the shape {values.shape}", mend)
            if not np.isfinite(values).all():
                raise self.refusal(f"{name} with NaN or infinity in it", mend)
            decisions.append(np.full(shape, values))

        accounts = self._relaxation.accounts_of(*decisions)
        if (fault := first_fault(self._relaxation, accounts, self._rules)) is None:
            return accounts
        self._first_fault = self._first_fault or f" The first broke {fault}."
        self._set_aside += 1
        return None

    @property
    def warnings(self) -> tuple[str, ...]:
        if not self._set_aside:
            return ()
        share = f"{self._set_aside:,} of {self.calls:,} iterations"
        return (f"In {share} the plan from repair was not feasible, and was set aside.{self._first_fault}",)
