"""Tools beside the fit: describing a panel, drawing it, and Monte Carlo experiments."""
