"""Planning anew at each review. Start with `review.py`."""
