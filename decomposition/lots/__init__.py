"""Branch and price, for cases with set-ups and minimum lots. Start with `method.py`, which loads Numba.

The Dantzig-Wolfe master problem holds the shared limits, and each of its columns is a plan for one product. The pricing
subproblem finds a product's best plan as a path of production cycles, much as Wagner and Whitin do.

method      the order in which the rest are tried
relaxation  column generation at one node
master      the restricted master problem, which gives the multipliers
pricing     the pricing subproblems and the Lagrangian bound, with kernels in paths, cycles, costates and plans
lost_cycles the cycles of a product that loses sales
rules       a linear extension's rows and terms, for the master problem and the pricing
supply      its terms in the stock balance; positive_parts has its variables that follow from a stock
lines       tangents under the loss, which make it piecewise linear
tree        branching on set-ups
rounding    the rounding and diving heuristics
local       the neighbourhood search
annealing   simulated annealing, for certain demand
incumbent   the best plan and bound so far
ruled       the same under a linear extension, with its bounds on single moves in ruled_trials
"""
