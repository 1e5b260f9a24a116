"""R text to the `pf.fit` line that gives the same numbers. The text is parsed, never run."""

import textwrap

from panelform.compat.translate.script import ESTIMATORS, Script, Step
from panelform.errors import FormulaError
from panelform.rtext.script import parse


class Translation(str):
    """Python source: `code`, with its `notes` as comments."""

    code: str
    notes: tuple[str, ...]

    def __repr__(self) -> str:
        return str(self)


def translate(r_call: str) -> Translation:
    """Translate R code into the Python that gives the same numbers.

    The text is parsed, never run. A note tells of each default that differs, and names what was
    not translated. If no fit can be translated, that is a FormulaError.

    Parameters
    ----------
    r_call : str
        A call of plm, fixest or xtdml, or a script of them.

    Returns
    -------
    Translation
        A string of Python with the notes as comments. `code` and `notes` hold the two apart.

    Examples
    --------
    >>> import panelform as pf
    >>> pf.translate("feols(y ~ x, df, cluster = ~firm)").code
    'pf.fit("y ~ x", df, vcov="~firm")'
    """
    if not isinstance(r_call, str):
        raise FormulaError(f"translate() takes R code as text; received {type(r_call).__name__}.")
    script = Script()
    for statement in parse(r_call):
        script.add(statement)
    script.finish()
    if not script.has_fit:
        raise script.first_failure or FormulaError(
            f"The text holds no call to translate. The calls known are {', '.join(ESTIMATORS)}; "
            f"received {textwrap.shorten(r_call, 60)!r}."
        )
    is_alone = sum(bool(step.code) for step in script.steps) == 1
    codes = [_statement(step, is_alone) for step in script.steps]
    lines: list[str] = []
    notes: list[str] = []
    for code, step in zip(codes, script.steps, strict=True):
        lines += [code] if code else []
        for note in step.notes:
            note = " ".join("".join(c if c.isprintable() else " " for c in note).split())
            if note not in notes:
                notes.append(note)
                lines += textwrap.wrap(note, 96, initial_indent="# ", subsequent_indent="#   ")
    translation = Translation("\n".join(lines))
    translation.code, translation.notes = "\n".join(filter(None, codes)), tuple(notes)
    return translation


def _statement(step: Step, is_alone: bool) -> str:
    """A lone fit is a bare expression; among others it keeps its name."""
    return f"{step.name} = {step.code}" if step.name and not is_alone else step.code
