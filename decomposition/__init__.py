"""The hand-coded Lagrangian decomposition. It uses neither Pyomo nor CasADi. Start with `subproblems.py`."""
