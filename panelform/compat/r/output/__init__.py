"""What scripts show: numbers taken from a fit, and tables as R's packages have them."""
