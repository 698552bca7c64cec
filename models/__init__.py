"""What the problem is: the case, its noise and demand response, the accounts, the Pyomo program."""
