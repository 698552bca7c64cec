"""Re-planning with set-ups, as a weakly coupled Markov decision process. Start with `policy.py`.

Once capacity has a price, each product (`products.py`) is a stochastic dynamic program in its own stock
(`recursion.py`, on the nodes of `grid.py`). `prices.py` finds the prices, `bound.py` turns them into a bound on every
policy, and `review.py` chooses one period's lots within the real limits. `ageing.py` adds a shelf life to the
programs, and `ageing_bound.py` to the bound. `advertising.py` and `advertising_bound.py` do likewise for advertising.
"""
