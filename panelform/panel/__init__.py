"""The unit and time index, lags and differences, and the absorbing of effects."""

from panelform.panel.absorb import Absorber as Absorber  # public, for new models
from panelform.panel.calendar import Calendar
from panelform.panel.differences import Differences
from panelform.panel.effect import Effect
from panelform.panel.factor import Factor
from panelform.panel.index import Panel
