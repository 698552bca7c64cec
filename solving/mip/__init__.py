"""Models with integer variables, by outer approximation. Start with `search.py`."""
