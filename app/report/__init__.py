"""Results for people: plain words, plots and a page. Start with `plan_page.py`."""
