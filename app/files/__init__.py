"""Reading cases, plans and histories from files, and writing results to them.

Start with `cases.py` for reading, and `write.py` for writing.
"""
