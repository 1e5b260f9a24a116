"""R text to the Python that gives the same numbers. The text is parsed, never run.

`interpreter.py` follows the statements, `values.py` has what a name can stand for, and
`writing.py` lays out the result. Each other file has the handlers of one kind of call.
"""

import textwrap

from panelform.compat.translate import interpreter, models, writing
from panelform.errors import FormulaError
from panelform.rtext.script import code_of, parse


class Translation(str):
    """Python source: `code`, with its `notes` as comments."""

    code: str
    notes: tuple[str, ...]

    def __repr__(self) -> str:
        return str(self)


def translate(r_call: str) -> Translation:
    """Translate R code into the Python that gives the same numbers.

    The text is parsed, never run. A note tells of each default that differs. What is outside the
    subset stays as a comment, and so does every fit that depends on it. If the text fits models
    and none of them can be translated, that is a FormulaError.

    Parameters
    ----------
    r_call : str
        One call, a script, a console's transcript, or an R Markdown or Quarto document.

    Returns
    -------
    Translation
        A string of Python with the notes as comments. `code` has the statements alone, for a
        namespace that holds `pf`, and `notes` the notes.

    Examples
    --------
    >>> import panelform as pf
    >>> pf.translate("feols(y ~ x, df, cluster = ~firm)").code
    'pf.fit("y ~ x", df, vcov="~firm")'
    """
    if not isinstance(r_call, str):
        raise FormulaError(f"translate() takes R code as text; received {type(r_call).__name__}.")
    text = code_of(r_call)
    statements = parse(text)
    scope = interpreter.start(statements)
    script, end = scope.script, 0
    for statement in statements:
        script.steps += writing.comments(statement.span.source[end : statement.span.start])
        end = statement.span.end
        interpreter.run_at_top(statement, scope)
    models.finish(scope)
    if not script.has_fit and (script.failures or not writing.has_code(script)):
        raise next(iter(script.failures), None) or FormulaError(
            f"The text holds no call to translate. The models known are "
            f"{', '.join(models.ESTIMATORS)}; received {textwrap.shorten(r_call[:999], 60)!r}."
        )
    whole, code, notes = writing.written(script)
    translation = Translation(whole)
    translation.code, translation.notes = code, notes
    return translation
