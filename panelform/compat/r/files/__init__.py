"""Files as R reads them."""
