"""Set-ups and least lots: price the shared limits, plan each product alone as a path of cycles, and search.

Start with `method.py`, which loads Numba.

lines       tangents under the loss, which make every demand a discrete one
cycles      kernels: the level that one lot makes up to, and what stock is worth until the next
worths      kernels: the same where demand must fit a given stock
plans       kernels: from a path of cycles to a plan
paths       kernels: a product's best path of cycles, with its advertising
pricing     the case as the kernels take it, and the Lagrangian bound
master      the linear program over the products' plans, whose multipliers are the prices
relaxation  column generation, with some set-ups decided
incumbent   from set-ups to a checked plan, and the best plan and bound so far
rounding    from a mix of plans to set-ups
tree        branching on set-ups
local       the search near the best plan
method      the order in which these are tried
"""
