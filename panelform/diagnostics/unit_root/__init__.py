"""Panel unit-root and stationarity tests.

Each takes the series as an expression with its `data`, as a Series under a (unit, period)
MultiIndex, or as a table with a column for each unit and a row for each period.
"""
