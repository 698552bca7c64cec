"""A primal-dual interior-point method that splits by product. Start with `method.py`, which loads Numba.

Each product has four variables in each period: production x, advertising Y, stock Z, and y in (0, b), the
backlog cost that one more unit of stock saves. Lemma 1 reads Z = quantile(1 - y / b). Newton's method on
that equation does not overshoot in the flat tails of the loss, and certain demand is just the quantile 0.

Discrete demand has a y for each piece of its loss. A product that loses sales is stated in stages instead, for kernels
that take any rows.

lanes        the SIMD value that holds a number for each product of a block
storage      the records that hold a block
filling      kernel: scale a case into them
newton       kernels: factor and solve each product's Newton system
schur        kernel: add up the Schur complement, as matrix products
normal       kernel: the normal quantile
barrier      kernels: slacks and duals of the bounds, and each product's own target and step
part         some blocks, with their scaling, their noise and their lead time
stages       kernels: the work of `newton` and `barrier`, for a product with any linear rows in each period
staged_part  some products, stated as such rows
kinks        the lines that state a discrete loss
shared       the rows that products share: capacity, overtime and budgets
dense        kernels for those rows
start        the starting plan
point        an iterate in the user's units
team         the threads
iterate      Mehrotra's predictor and corrector
method       the loop, and the certificate that stops it

The user's linear rows add these. Start with `ruled.py`.

placing        which rows are shared, and which go into one product's stages
border         the shared ones, as a border on the dense system
bordered_part  a part that they touch
local_rows     the others, as rows of the stages
ruled          the iterate and the certificate, with both
"""
