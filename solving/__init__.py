"""From a `Case` to a `Result`. Start with `solve.py`; `methods.py` says which method takes what."""
