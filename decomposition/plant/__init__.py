"""The lots method on a whole plant, where products share components, changeovers and lines. Start with `method.py`.

method          the order in which the rest are tried
program         the plant as a mixed-integer linear program, stated by matrix; lines, advertising and curves are parts
incumbent       the best plan so far; held solves the linear program that a choice of set-ups leaves
outline         the plant as annealing sees it; annealing and schedule are its kernels, and all three load Numba
relaxation      the bound, with the inequalities of cuts, solved by the simplex method or by first_order
neighbourhoods  fix-and-optimise
by_product      where only campaigns tie the products together: plans and a bound by branch and price
changes         the last check, of single set-ups added, dropped or moved
"""
