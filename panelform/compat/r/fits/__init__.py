"""The covariances, tests and statistics that R's packages define in their own way."""
