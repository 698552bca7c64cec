"""The hand-coded Lagrangian decomposition. It uses neither Pyomo nor CasADi."""
