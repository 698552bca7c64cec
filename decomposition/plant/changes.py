"""The last check on a plan: no single set-up added, dropped or moved in the periods to be acted on gains.

A move is a row (route, period added, period dropped), with -1 for no period. What it can gain is at most what it saves
in set-ups, and what the multipliers of the plan's linear program say of its lots. The moves that this leaves are
solved in full, with the lines' order chosen anew.
"""

import numpy as np

from goodstock.decomposition.lots.moves import after, single_moves
from goodstock.decomposition.plant.held import Vertex
from goodstock.decomposition.plant.incumbent import Incumbent
from goodstock.decomposition.plant.matrix import read
from goodstock.models.types import Floats, Ints, Mask


def mend(best: Incumbent) -> None:
    """Make moves until a whole pass finds none that gains more than the tolerance, or the watch expires."""
    while best.accounts is not None and not (best.closed or best.watch.expired):
        before = best.profit
        _Pass(best).run()
        if best.profit <= before + 0.01 * best.least_gain:
            return


class _Pass:
    def __init__(self, best: Incumbent) -> None:
        self._best, self._program, self._case = best, best.program, best.case
        stated, runs = best.program.stated, best.program.setups.routes.runs
        self._free = read(stated.lower, runs) < read(stated.upper, runs)
        self._by_column = best.held.linear.matrix.T.tocsr()

    def run(self) -> None:
        best, case = self._best, self._case
        waiting = np.flatnonzero(self._free.any(axis=1))
        while waiting.size and not (best.closed or best.watch.expired):
            assert best.accounts is not None
            point = self._program.setups_of(best.accounts)
            if (vertex := best.solve(point)[0]) is None:
                return
            accounts, running = best.accounts, self._program.setups.running(point)
            moves = single_moves(
                running, self._free & np.isin(np.arange(len(running)), waiting)[:, None], case.replan_every or 1
            )
            saved = self._most_saved(running, moves)
            bounds = self._bounds(vertex, running, running, moves, *saved)
            live = bounds > best.profit + best.least_gain
            waiting = np.unique(moves[live, 0])
            while waiting.size and best.accounts is accounts and not best.watch.expired:
                own = live & (moves[:, 0] == waiting[0])
                self._try(point, moves[own], bounds[own], saved[0][own], saved[1][own])
                waiting = waiting[1:]

    def _try(self, point: Floats, moves: Ints, bounds: Floats, money: Floats, time: Floats) -> None:
        """The moves of one route, until one gains. The multipliers that each leads to bound the others too."""
        best, accounts, running = self._best, self._best.accounts, self._program.setups.running(point)
        assert accounts is not None
        while bounds.max() > best.profit + best.least_gain and best.accounts is accounts and not best.watch.expired:
            n = int(bounds.argmax())
            moved = after(running, moves[[n]])
            if (vertex := best.held.solve(point, moved)) is not None:
                bounds = np.minimum(bounds, self._bounds(vertex, running, moved, moves, money, time))
            if bounds[n] > best.profit + best.least_gain:
                runs = accounts.plan.runs if vertex is None else self._program.lots(vertex.point)
                best.offer_setups(moved, runs)
            bounds[n] = -np.inf

    def _bounds(self, vertex: Vertex, running: Mask, solved: Mask, moves: Ints, money: Floats, time: Floats) -> Floats:
        """On the profit after each move from `running`, by an optimum with the lots `solved` and the same set-ups."""
        program, routes = self._program, self._case.routes
        k, route = np.unique(moves[:, 0], return_inverse=True)
        columns = program.runs[k]
        rates = (
            program.stated.objective[columns.ravel()]
            - self._by_column[columns.ravel()] @ vertex.duals[: program.continuous[0]]
        )
        rates = rates.reshape(columns.shape) * program.money / program.size[columns]
        worth = np.maximum(rates * np.maximum(program.largest[k], routes.min_lot[k]), rates * routes.min_lot[k])
        # A lot that runs at the optimum can do no better than it does there.
        worth = np.where(solved[k], rates * vertex.point[columns] * program.size[columns], worth)
        common = (worth * (running[k] * 1.0 - solved[k])).sum(axis=1)
        worth = np.pad(worth, ((0, 0), (0, 1)))
        lots = common[route] + worth[route, moves[:, 1]] - worth[route, moves[:, 2]]

        # Under carry_over the time may be saved in the period before or after.
        prices = np.pad(program.capacity_prices(vertex.duals), ((0, 0), (1, 1)))
        near = [prices[:, moves[:, 2] + 1 + step] for step in ((0,) if self._case.lines is None else (-1, 0, 1))]
        return np.asarray(vertex.profit + lots + money + (time * np.max(near, axis=0).T).sum(axis=1))

    def _most_saved(self, running: Mask, moves: Ints) -> tuple[Floats, Floats]:
        """Of set-ups and changeovers, in money [move] and in time [move, resource]."""
        case, routes, table, (k, added, dropped) = self._case, self._case.routes, self._case.changeovers, moves.T
        members = np.zeros((len(table), running.shape[1]))
        np.add.at(members, table.changeover, running[table.route])
        saved, paid = np.array(routes.setup_cost), np.array(routes.setup_cost)
        time = np.repeat(routes.setup_time.T[:, None], running.shape[1], axis=1)
        alone = members[table.changeover] == 1
        np.add.at(saved, table.route, table.setup_cost[table.changeover, None] * alone)
        time[table.route, :, table.resource[table.changeover]] += table.setup_time[table.changeover, None] * alone
        line = np.full(len(routes), -1) if case.lines is None else case.lines.line
        for r in np.unique(line[line >= 0]):
            # A line that is left with one product or family may stay on it, and so save one more of each.
            own, families = line == r, table.resource == r
            count = running[own].sum(axis=0)
            few = (count <= 2) | ((members[families] > 0).sum(axis=0) + count - members[families].sum(axis=0) <= 2)
            saved[own] += routes.setup_cost[own].max(axis=1, keepdims=True) - routes.setup_cost[own]
            saved[own] += (count <= 2) * routes.setup_cost[own].max() + few * table.setup_cost[families].max(initial=0)
            time[own, :, r] += (count <= 2) * routes.setup_time[r, own].max() + few * table.setup_time[families].max(
                initial=0
            )
            paid[own] = 0.0
        money = saved[k, dropped] * (dropped >= 0) - paid[k, added] * (added >= 0)
        return money, time[k, dropped] * (dropped >= 0)[:, None]
