"""What `goodstock benchmark` measures, a file for each option. Start with `speed.py`."""
