"""What exists only to repeat the numbers of R's plm, where they differ from the textbook's.

`convention="plm"`, `weighting="plm"` and `panelform.compat.plm` lead here.
"""
