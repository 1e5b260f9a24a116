"""R's vectors and their functions, evaluated in every group of a frame at once."""
