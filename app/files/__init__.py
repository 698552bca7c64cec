"""Reading cases, plans and histories from files, and writing results to them."""
