"""From the Pyomo model to a solver and back. Start with `route.py`. Importing this package alone loads no solver."""
