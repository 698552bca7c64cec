"""What the problem is: the case, its noise and demand response, the accounts, the Pyomo program.

Start with `accounts.py`, which turns a plan into its profit.
"""
