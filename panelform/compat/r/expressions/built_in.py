"""The constants that R itself defines."""

import calendar
import string
from typing import Any

import numpy as np

_STATES = """
AL Alabama, AK Alaska, AZ Arizona, AR Arkansas, CA California, CO Colorado, CT Connecticut,
DE Delaware, FL Florida, GA Georgia, HI Hawaii, ID Idaho, IL Illinois, IN Indiana, IA Iowa,
KS Kansas, KY Kentucky, LA Louisiana, ME Maine, MD Maryland, MA Massachusetts, MI Michigan,
MN Minnesota, MS Mississippi, MO Missouri, MT Montana, NE Nebraska, NV Nevada, NH New Hampshire,
NJ New Jersey, NM New Mexico, NY New York, NC North Carolina, ND North Dakota, OH Ohio, OK Oklahoma,
OR Oregon, PA Pennsylvania, RI Rhode Island, SC South Carolina, SD South Dakota, TN Tennessee,
TX Texas, UT Utah, VT Vermont, VA Virginia, WA Washington, WV West Virginia, WI Wisconsin,
WY Wyoming"""
_STATE_NAMES = dict(state.strip().split(" ", 1) for state in _STATES.split(","))

CONSTANTS: dict[str, Any] = {"TRUE": True, "T": True, "FALSE": False, "F": False, "pi": np.pi}
CONSTANTS |= dict.fromkeys(["NA", "NA_real_", "NA_integer_", "NA_character_", "NaN", "NULL"])
CONSTANTS |= {"Inf": np.inf, "NA_Date_": None}
VECTORS: dict[str, tuple[Any, ...]] = {
    "letters": tuple(string.ascii_lowercase),
    "LETTERS": tuple(string.ascii_uppercase),
    "month.name": tuple(calendar.month_name)[1:],
    "month.abb": tuple(calendar.month_abbr)[1:],
    "state.abb": tuple(_STATE_NAMES),
    "state.name": tuple(_STATE_NAMES.values()),
}
