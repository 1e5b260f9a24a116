"""A Formula and a DataFrame to arrays: one row mask, and a spec that replays on new data."""

from panelform.design.block import INTERCEPT, Block
from panelform.design.build import build_design
from panelform.design.design import Design
from panelform.design.source import Source
from panelform.design.spec import NewData
from panelform.design.table import Table
from panelform.panel.index import PERIOD_RULES
