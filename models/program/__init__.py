"""The Pyomo model. Start with `build.py`. Importing this package alone does not load Pyomo."""
