"""A user's linear constraints on a plant's variables, which the search then keeps."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np
from scipy import sparse

from goodstock.models.accounts import Accounts
from goodstock.models.types import Floats, Ints

#: The model's variables that they may be on.
VARIABLES = (
    "production", "route_production", "stock", "lost_sales", "overtime", "setup", "setup_paid", "changeover",
    "changeover_paid",
)  # fmt: skip


class Rules(NamedTuple):
    """The sum over the variables of `terms[name]` @ variable.ravel() is at most `high`."""

    terms: Mapping[str, sparse.coo_array]
    high: Floats

    def by_route(self, product: Ints, periods: int) -> Iterator[tuple[str, sparse.coo_array]]:
        """The terms, with those on a product's total as terms on each of its routes."""
        for name, terms in self.terms.items():
            if name == "production":
                name, terms = (
                    "route_production",
                    terms.tocsc()[:, (product[:, None] * periods + np.arange(periods)).ravel()],
                )
            yield name, sparse.coo_array(terms)

    def kept_by(self, accounts: Accounts) -> bool:
        plan = accounts.plan
        values = accounts.values | {"production": plan.production, "route_production": plan.runs}
        total, size = np.zeros(len(self.high)), np.abs(self.high)
        for name, terms in self.terms.items():
            total, size = total + terms @ values[name].ravel(), size + abs(terms) @ np.abs(values[name]).ravel()
        return bool((total <= self.high + 1e-7 * size + 1e-9).all())


NO_RULES = Rules({}, np.empty(0))
