"""Panel unit-root and stationarity tests.

Each takes the series as an expression with its `data`, as a Series under a (unit, period)
MultiIndex, or as a table with a column for each unit and a row for each period.
"""

from panelform.diagnostics.unit_root.cips import cips
from panelform.diagnostics.unit_root.combined import fisher_unit_root, hanck, im_pesaran_shin
from panelform.diagnostics.unit_root.pooled import hadri, levin_lin_chu
