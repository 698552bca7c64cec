"""The solve of `newton.py` for a unit of demand in each period s, and no gradient. All s are solved together."""

from goodstock.decomposition.interior.lanes import lanes
from goodstock.decomposition.interior.storage import ADVERTISING, PRODUCTION, Blocks
from goodstock.decomposition.jit import kernel
from goodstock.models.types import Floats


@kernel
def probe(blocks: Blocks, workspace: Floats, out: Floats) -> None:
    """Fill `out` [step, period, s, block, lane] with the steps in q, x, Y and, if there is room, Z.

    The `workspace` [3, period + 1, s, lane] starts as 0.
    """
    cells, variables, saturation = lanes(blocks.cells), lanes(blocks.variables), lanes(blocks.saturation)
    work, steps, periods = lanes(workspace), lanes(out), blocks.cells.shape[1]
    # Each row of the workspace has one of the forward pass's figures. Its last period carries the recursion's state.
    for b in range(len(blocks.products)):
        kept = lanes(blocks.products)[b].kept
        for t in range(periods):
            c = cells[b, t]
            work[0, periods, t], work[1, periods, t] = 0 * kept, 0 * kept - 1
            for s in range(t + 1):
                goodwill = kept * work[0, periods, s]
                stock = work[1, periods, s] - c.beta * goodwill
                if blocks.saturation.shape[1]:
                    curve = saturation[b, t]
                    stock, goodwill = stock - c.gz * curve.curvature * goodwill, goodwill * curve.damping
                    work[2, t, s] = curve.curvature * goodwill
                stock *= c.damping
                force = work[0, t, s] = c.stock_hessian * stock
                work[0, periods, s] = goodwill - c.gz * force
                work[1, periods, s] = work[1, t, s] = stock

        for s in range(periods):
            work[0, periods, s] = work[1, periods, s] = 0 * kept
        for t in range(periods - 1, -1, -1):
            c, x, y = cells[b, t], variables[b, t, PRODUCTION], variables[b, t, ADVERTISING]
            for s in range(periods):
                later, unit = kept * work[0, periods, s], work[1, periods, s]
                if len(out) > 3:
                    steps[3, t, s, b] = work[1, t, s] + c.damping * (c.zz * unit + c.gz * later)
                unit = c.damping * (unit - c.stock_hessian * c.gz * later) - work[0, t, s]
                if blocks.saturation.shape[1]:
                    curve = saturation[b, t]
                    later = curve.damping * later - curve.curvature * c.gz * unit - work[2, t, s]
                costate = later - c.beta * unit
                work[0, periods, s], work[1, periods, s] = costate, unit
                steps[0, t, s, b], steps[1, t, s, b] = unit, x.inverse_hessian * unit
                steps[2, t, s, b] = y.inverse_hessian * costate
