"""Many cases by many methods: the paper's experiment, or the user's own. Start with `study.py`."""
