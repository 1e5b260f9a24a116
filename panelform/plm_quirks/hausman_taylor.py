"""plm's Hausman-Taylor numbers, where they depart from the published method."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from panelform.design import Design
from panelform.errors import warn
from panelform.models.hausman_taylor import MODEL
from panelform.models.hausman_taylor.fit import Columns, Components, fit_hausman_taylor, variances
from panelform.models.hausman_taylor.options import HausmanTaylorOptions
from panelform.plm_quirks.convention import PlmConvention, with_convention


@dataclass(frozen=True)
class PhtOptions(PlmConvention, HausmanTaylorOptions):
    """The options of `model="hausman_taylor"`, with `convention`."""

    def check_g2sls(self) -> None:
        if not self.as_in_plm:
            super().check_g2sls()


def _components(design: Design, columns: Columns) -> Components:
    """plm takes every unit to have all the periods, and keeps a negative variance."""
    idiosyncratic, between = variances(design, columns, centred=True)
    sizes = np.full(design.unit.n_levels, design.time.n_levels)
    if (sizes != design.unit.counts).any():
        warn(
            "As in plm, every unit is weighted as if it had all the periods, so the standard "
            "errors of this unbalanced fit are not valid. Use pf.fit(model='hausman_taylor')."
        )
    return idiosyncratic, (between - idiosyncratic) / sizes.mean(), sizes, ()


HAUSMAN_TAYLOR = with_convention(
    MODEL, PhtOptions, partial(fit_hausman_taylor, components=_components)
)
