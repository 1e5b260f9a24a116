"""Bounds on a formula's size. They lie far above real use, and are checked before allocating."""

MAX_LENGTH = 100_000  # characters
MAX_DEPTH = 50  # brackets, calls and operators inside one another
MAX_COLUMNS = 5_000  # terms, and columns once factors and bases are expanded
MAX_FORMULAS = 1_000  # models that one line stands for
MAX_FACTORS = 8  # categorical variables in one product, whose coding takes exponential time
MAX_EXPANDED_CELLS = 500_000_000  # rows times the columns that the expansion adds

WAY_OUT = (
    "Absorb a many-level factor after the bar (y ~ x | g, or | g^h for an interaction), or use "
    "fewer terms."
)
