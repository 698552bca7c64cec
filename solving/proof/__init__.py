"""A bound for any model that can be shown to be convex. Start with `prove.py`."""
