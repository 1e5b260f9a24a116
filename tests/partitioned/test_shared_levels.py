"""The threads of a pass look up their partitions' labels in one index of all the levels."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd

from panelform.design.coding import match_levels


def test_threads_that_first_use_an_index_together_find_the_same_places():
    labels, places = np.arange(200_000) * 7, np.arange(0, 200_000, 1_000)
    with ThreadPoolExecutor(4) as pool:
        for _ in range(20):
            found = pool.map(match_levels, [pd.Index(labels)] * 4, [pd.Index(labels[places])] * 4)
            np.testing.assert_array_equal(list(found), [places] * 4)
