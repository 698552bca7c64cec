"""What `decomposition/linear_program.py` offers to the rest of this folder."""

from goodstock.decomposition.linear_program import (
    LP_TOLERANCE,
    MIP_TOLERANCE,
    LinearProgram,
    LpSolution,
    MipSolution,
    Resolver,
    solve_lp,
    solve_mip,
)

__all__ = [
    "LP_TOLERANCE", "MIP_TOLERANCE", "LinearProgram", "LpSolution", "MipSolution", "Resolver", "solve_lp", "solve_mip",
]  # fmt: skip
