"""A primal-dual interior-point method that splits by product. Start with `method.py`, which loads Numba.

Each product has four variables in each period: production x, advertising Y, stock Z, and the backlog's dual y in (0,
b), which is the backlog cost that one more unit of stock saves. Lemma 1 then reads Z = quantile(1 - y / b). Newton's
method on that equation does not overshoot in the flat tails of the loss, and certain demand is the case where the
quantile is 0. Discrete demand has a y for each piece of its loss.

The KKT system is block angular: one block for each product, joined by the few rows that products share. Each product's
block is eliminated in O(periods), which leaves a small dense Schur complement on the shared multipliers.

method       the main loop, and the certificate that stops it
iterate      Mehrotra's predictor and corrector
part         the interface of a group of products
block_part   a part solved eight products at a time, by the kernels in filling, newton, schur, barrier and normal
staged_part  a part with any linear rows in each period, or with routes or storage; its kernels are in stages and
             staged_schur
shared       the shared rows and their Schur complement, with the kernels in dense
campaign_block  the campaigns' advertising, which is eliminated last; lifting gives the parts' response to it
ruled        the method with the user's linear constraints, which placing assigns to border or to local_rows
"""
