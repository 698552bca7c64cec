"""Attempts to break the bounds on extended models. Start with `trials.py`."""
