"""The Pyomo model. Start with `build.py`. Importing this package alone does not load Pyomo.

Our modules import `pyomo.core`: `pyomo.environ` adds every solver and writer, and takes three times as long.
"""
