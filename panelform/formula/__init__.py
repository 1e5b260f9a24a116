"""Text to an immutable Formula, and the functions that a formula may call."""

from panelform.formula.formula import KEYWORDS, Effect, Formula, GmmInstrument, Term, Variable
from panelform.formula.formula import quoted as quoted
from panelform.formula.parser import parse
from panelform.formula.stepwise import expand
from panelform.formula.update import update_formula
