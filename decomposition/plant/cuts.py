"""Rows that a point of the relaxation breaks, and no plan does: (l, S) inequalities, and tangents.

Take a product and the periods a to l. Until its first lot arrives, their requirements are met from the stock before a,
or are not met. So, with C_u for the requirements from u to l,

    stock_{a-1} + Σ_t short_t + Σ_routes Σ_u min(x_u, C_u y_u) >= C_a      (Barany, Van Roy and Wolsey 1984)

For a component, all three are those of its echelon: of itself and of every product that it goes into, work in progress
included. Under `carry_over` a first lot needs a set-up that is carried into a, or paid since. So those may stand in
for a route's y, and so may its family's changeovers. Without that, a line could stay set up for a part of everything.

Advertising makes the requirements a decision. So there are two inequalities. One leaves out the demand that advertising
adds. The other has it on the right, and the most that it could be in each C_u on the left.
"""

import numpy as np
from scipy import sparse

from goodstock.decomposition.plant.matrix import Rows, later, pick, read
from goodstock.decomposition.plant.program import Program
from goodstock.models.case import Case
from goodstock.models.types import Floats, Ints

#: The most periods that an inequality covers.
_LONGEST = 16
#: One is broken if it is short by this share of a period's requirements.
_BROKEN = 2e-3

Cuts = tuple[sparse.csr_array, Floats]


def _echelon(case: Case) -> sparse.csr_array:
    """[component, product]: the least of the one that a unit of the other holds, on any of its routes."""
    routes, bom, count = case.routes, case.bom, case.shape[0]
    takes = sparse.csr_array((bom.quantity, (bom.route, bom.component)), shape=(len(routes), count))
    holds = itself = sparse.eye_array(count, format="csr")
    for _ in bom.top_down:
        by_route = (takes @ holds).tocoo()
        cells, cell, ways = np.unique(
            routes.product[by_route.row] * count + by_route.col, return_inverse=True, return_counts=True
        )
        least = np.full(len(cells), np.inf)
        np.minimum.at(least, cell, by_route.data)
        on_all = ways == np.bincount(routes.product)[cells // count]
        holds = itself + sparse.csr_array((least[on_all], np.divmod(cells[on_all], count)), shape=(count, count))
    return sparse.csr_array(holds.T)


class LotCuts:
    def __init__(self, program: Program, lifted: bool = False) -> None:
        """They are `lifted` if they count the demand that advertising adds."""
        self._program, case = program, program.case
        routes, (count, periods), columns = case.routes, case.shape, len(program.size)
        echelon = _echelon(case)
        spread = sparse.kron(echelon, sparse.eye_array(periods), format="csr")
        parents = sparse.kron(echelon - sparse.eye_array(count), sparse.eye_array(periods), format="csr")
        stock, on_the_way, short = Rows(), Rows(), Rows()
        stock.add(True, (1, later(program.kept)), (1, later(program.above)), low=0)
        cells = on_the_way.add(True, low=np.zeros(case.shape))
        for ago in range(1, min(routes.lead_time.max(), periods) + 1):
            on_the_way.put(cells[routes.product], ((routes.lead_time >= ago)[:, None], later(program.runs, ago)))
        ads = program.advertising
        taken = ((np.negative(by if lifted else np.minimum(by, 0)), columns) for by, columns in ads.lift)
        short.add(True, (1, program.lost), (1, program.below), (1, program.supplied), *taken, low=0)
        #: Each gives a figure for every product and period, from the columns.
        self._stock = spread @ stock.matrix(columns) + parents @ on_the_way.matrix(columns)
        self._short = spread @ short.matrix(columns)
        self._required, self._most = (
            np.pad(np.cumsum(echelon @ (program.requirement + lift), axis=1), ((0, 0), (1, 0)))
            for lift in (0, lifted * (ads.most_demand - ads.demand))
        )

        # All by route, and by the period of arrival.
        own, families, lead = program.setups.routes, program.setups.families, routes.lead_time
        self._made, self._runs = later(program.runs, lead), later(own.runs, lead)
        self._levels: list[tuple[Ints, Ints]] = []
        if (lines := case.lines) is not None:
            of_family = pick(families.starts, lines.changeover), pick(families.paid, lines.changeover)
            for starts, paid in [(own.starts, own.paid), of_family][: 1 + bool(len(case.changeovers))]:
                self._levels.append((later(starts, lead), later(paid, lead)))

    def broken_by(self, point: Floats) -> Cuts:
        """For each product and first period, the one that is broken most."""
        case, values = self._program.case, point * self._program.size
        routes, periods = case.routes, case.shape[1]
        stock = (self._stock @ values).reshape(case.shape)
        short = np.pad(np.cumsum((self._short @ values).reshape(case.shape), axis=1), ((0, 0), (1, 0)))
        worst, length = _BROKEN * np.repeat(case.scales.quantity[:, None], periods, axis=1), np.zeros(case.shape, int)
        for n in range(1, min(_LONGEST, periods) + 1):
            k, a = np.indices((len(routes), periods - n + 1)).reshape(2, -1)
            made = np.min(
                [(by * read(values, of)).sum(axis=1) + out for by, of, out in self._forms(values, k, a, n)], 0
            )
            missing = (self._required - short)[:, n:] - (self._required - short)[:, :-n] - stock[:, : periods - n + 1]
            missing = (missing - routes.by_product(made.reshape(len(routes), -1))) / n
            i, a = np.nonzero((missing > worst[:, : periods - n + 1]) & case.setup_products[:, None])
            worst[i, a], length[i, a] = missing[i, a], n

        rows, summed = Rows(), Rows()
        i, first = np.nonzero(length)
        needed = self._required[i, first + length[i, first]] - self._required[i, first]
        row = rows.add(length > 0, low=_spread_out(needed, length > 0))
        summed.add(length > 0, low=0)
        for n in np.unique(length[i, first]).tolist():
            k, a = np.nonzero(length[routes.product] == n)
            forms = self._forms(values, k, a, n)
            best = np.argmin([(by * read(values, of)).sum(axis=1) + out for by, of, out in forms], axis=0)
            for form, (by, of, _) in enumerate(forms):
                rows.put(row[routes.product[k], a, None], (by * (best == form)[:, None], of))
            j, a = np.nonzero(length == n)
            summed.put(row[j, a, None], (1, (j * periods + a)[:, None] + np.arange(n)))
        matrix = rows.matrix(len(values)) + self._stock[i * periods + first] + summed.matrix(length.size) @ self._short
        return sparse.csr_array(matrix), needed

    def _forms(self, values: Floats, k: Ints, a: Ints, n: int) -> list[tuple[Floats, Ints, Floats | float]]:
        """The ways to write route k's term for n periods from a: coefficients, columns, and infinity where invalid."""
        i, route, during = self._program.case.routes.product[k, None], k[:, None], a[:, None] + np.arange(n)
        rest = self._most[i, a[:, None] + n] - self._most[i, during]
        rest = np.maximum(np.maximum.accumulate(rest[:, ::-1], axis=1)[:, ::-1], 0)
        made, runs = self._made[route, during], self._runs[route, during]
        by_setup = (runs >= 0) & (rest * read(values, runs) < read(values, made) + 1e-3 * rest)
        forms: list[tuple[Floats, Ints, Floats | float]] = [
            (np.where(by_setup, rest, 1.0), np.where(by_setup, runs, made), 0.0)
        ]
        lead = self._program.case.routes.lead_time[k]
        for starts, paid in self._levels:
            # Nothing arrives within the lead time, so what counts is the state when the first lot can be made.
            first = np.minimum(np.maximum(a, lead), a + n - 1)
            columns = np.column_stack([starts[k, first], paid[route, during]])
            # Among equals it is preferred, as it holds against more points.
            edge = np.where(paid[k, -1] >= 0, -1e-4 * rest[:, 0], np.inf)
            forms.append((np.column_stack([rest[:, 0], rest]), columns, edge))
        return forms


def _spread_out(values: Floats, where: np.ndarray) -> Floats:
    grid = np.zeros(where.shape)
    grid[where] = values
    return grid
