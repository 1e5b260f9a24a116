"""Steps from one frame to another: dplyr's verbs, joins and reshaping."""
