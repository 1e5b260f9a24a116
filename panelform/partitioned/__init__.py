"""Linear models on a Dask frame, whose rows are never in one place. Start with `fit.py`."""

from panelform.partitioned.fit import fit_partitions
from panelform.partitioned.outline import Outline, outline_of
