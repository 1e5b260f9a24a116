"""The order in which R sorts text."""

import unicodedata

_SIGNS_FIRST = {ord(c): k for k, c in enumerate(" _-,;:!?.'\"()[]{}@*/\\&#%`^+<=>|~$")}


def without_accents(text: str) -> str:
    return "".join(c for c in unicodedata.normalize("NFKD", text) if not unicodedata.combining(c))


def alphabetical(text: str) -> tuple[str, str, str]:
    """A sort key that is R's in an English locale: signs, digits, and letters of either case."""
    letters = text if text.isascii() else without_accents(text)
    return letters.casefold().translate(_SIGNS_FIRST), text.casefold(), text.swapcase()
