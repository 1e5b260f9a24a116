"""Constants, lists, functions, loops and conditions."""
