"""Why a case has no feasible plan. Start with `conflict.py`."""
