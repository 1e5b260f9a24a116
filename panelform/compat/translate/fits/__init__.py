"""Models, their errors and tests, and what scripts take from them."""
