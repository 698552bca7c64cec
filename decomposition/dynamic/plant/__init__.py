"""Re-planning a whole plant. Start with `policy.py`.

What products share gets a price: capacity and components in `prices.py`, a family's changeover in `sharing.py`. Each
product is then alone (`alone.py`), and is a dynamic program over its routes (`recursion.py`). `bound.py` turns the
prices into a bound on every policy. A review works out every product's values from the stock that it sees
(`values.py`), and chooses this period's runs (`review.py`) within the real limits (`limits.py`).
"""
