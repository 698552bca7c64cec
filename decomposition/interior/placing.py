"""Where each of the user's rows goes: among the shared rows, or into the stages of its one product.

A row within a product is checked in the last stage that it names. Until then a further state carries the sum of its
earlier terms, so a product needs as many of these carriers as it has rows that are open at once.
"""

from dataclasses import dataclass

import numpy as np

from goodstock.decomposition.user_rows import DEMAND, PRODUCTION, UserRows
from goodstock.models.case import Case
from goodstock.models.response import LINEAR
from goodstock.models.types import Ints, Mask

#: Each shared row costs a solve in every step.
MOST_SHARED = 400
#: So few rows cost less when shared than their products would in stages.
_FEW = 12
#: The kernels are compiled for each number of carriers, so only these are used.
CARRIERS = (0, 2, 6)


@dataclass(frozen=True, eq=False)
class Placing:
    rows: UserRows
    #: The rows that go each way. One that limits nothing goes neither.
    shared: Ints
    local: Ints
    #: For each row, its product, and its first and last stage, if it has one product; and its carrier, or -1.
    product: Ints
    first: Ints
    last: Ints
    carrier: Ints
    #: The products for which a row may want production that arrives after the horizon.
    late: Mask
    #: The products that must be solved in stages.
    staged: Mask

    @property
    def misfit(self) -> tuple[str, int] | None:
        """What the method cannot take, and a row that shows it."""
        row, variable, product, _ = self.rows.terms
        curved = _curved(self.rows.case)[product]
        if (cannot := curved & ((variable == DEMAND) | self.late[product])).any():
            return "a rule on the demand or the late production of a saturating product", int(row[np.argmax(cannot)])
        if len(self.shared) > MOST_SHARED:
            return f"over {MOST_SHARED} rows that span products or many periods", int(self.shared[-1])
        return None


def _curved(case: Case) -> Mask:
    curved = np.zeros(case.shape[0], bool)
    for response, members in case.responses:
        curved[members] = response is not LINEAR
    return curved


def place(rows: UserRows) -> Placing:
    case, (row, variable, product, period) = rows.case, rows.terms
    has_terms = np.diff(rows.matrix.indptr) > 0
    limiting = has_terms & (np.isfinite(rows.low) | np.isfinite(rows.high))

    def over_terms(extreme: np.ufunc, values: Ints) -> Ints:
        found = np.zeros(len(rows), np.int64)
        found[has_terms] = extreme.reduceat(values, rows.matrix.indptr[:-1][has_terms])
        return found

    stage, owner = rows.stages, over_terms(np.minimum, product)
    first, last = over_terms(np.minimum, stage), over_terms(np.maximum, stage)
    local = limiting & (owner == over_terms(np.maximum, product)) & ~_curved(case)[owner] & (limiting.sum() > _FEW)
    carrier, spanning = np.full(len(rows), -1), np.flatnonzero(local & (first < last))
    spanning = spanning[np.lexsort((first[spanning], owner[spanning]))]
    offset = case.shape[1] * owner[spanning]
    carrier[spanning] = _assign(first[spanning] + offset, last[spanning] + offset)
    local &= (first == last) | (carrier >= 0)

    late = np.zeros(case.shape[0], bool)
    if case.lead_time.any():
        wanted = np.isfinite(np.where(rows.matrix.data > 0, rows.low[row], rows.high[row]))
        late[product[wanted & (variable == PRODUCTION) & (period + case.lead_time[product] >= case.shape[1])]] = True
    staged = late.copy()
    staged[product[(variable == DEMAND) & case.campaigns.lifted[product]]] = True  # Only there is a lift a variable.
    staged[owner[local]] = True
    shared = np.flatnonzero(limiting & ~local)
    return Placing(rows, shared, np.flatnonzero(local), owner, first, last, carrier, late, staged)


def _assign(firsts: Ints, lasts: Ints) -> list[int]:
    """For spans in order of their starts, the first carrier that is free by then; or -1."""
    busy_until, chosen = [0] * CARRIERS[-1], []
    for first, last in zip(firsts.tolist(), lasts.tolist(), strict=True):
        for carrier, until in enumerate(busy_until):
            if until <= first:
                busy_until[carrier] = last
                chosen.append(carrier)
                break
        else:
            chosen.append(-1)
    return chosen
