"""The one reader of R text: formulas, conditions and scripts. Nothing here runs any of it."""

from panelform.rtext.reader import STRENGTH, Reader  # noqa: F401
from panelform.rtext.tokens import Cursor, Span, Token, respelt, scan, split_at  # noqa: F401
