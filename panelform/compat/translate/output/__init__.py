"""Tables, plots and printing."""
