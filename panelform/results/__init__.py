"""The Result that every model returns, with its summary, tests, tables and plots."""

from panelform.results.call import Call, Settings
from panelform.results.hypothesis import HypothesisTest
from panelform.results.result import Result
