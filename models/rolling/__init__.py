"""From last period's case and what really happened to the next case. Start with `roll.py`."""
