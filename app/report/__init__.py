"""Results for people: plain words, plots and a page."""
