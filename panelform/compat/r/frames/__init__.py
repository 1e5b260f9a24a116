"""Base R's frames, matrices and lists, for the steps whose columns are known only at run time."""
