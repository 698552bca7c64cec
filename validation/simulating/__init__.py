"""Plans and policies played against random demand. Start with `simulation.py`."""
