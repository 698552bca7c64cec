"""Seeded random cases, rules and histories. Start with `families.py`."""
