"""R text to the Python that gives the same numbers. The text is parsed, never run.

`interpreter.py` follows the statements, `core/values.py` has what a name can stand for, and
`writing.py` lays out the result. The other folders have the handlers, by topic.
"""

import os
import textwrap

from panelform.compat.translate import interpreter, writing
from panelform.compat.translate.core import project
from panelform.compat.translate.core.outside import Outside
from panelform.compat.translate.core.scope import Scope, Script
from panelform.compat.translate.core.values import FILLED_IN
from panelform.compat.translate.files import sourcing
from panelform.compat.translate.fits import models
from panelform.errors import FormulaError
from panelform.rtext.documents import code_of
from panelform.rtext.script import parse
from panelform.rtext.tree import Node


class Translation(str):
    """Python source: `code`, with its `notes` as comments."""

    code: str
    notes: tuple[str, ...]

    def __repr__(self) -> str:
        return str(self)


def translate(r_call: str, *, folder: str | os.PathLike[str] | None = None) -> Translation:
    """Translate R code into the Python that gives the same numbers.

    The text is parsed, never run. A note tells of each default that differs. What is outside the
    subset stays as a comment, and so does every fit that depends on it. If the text fits models
    and none of them can be translated, that is a FormulaError.

    Parameters
    ----------
    r_call : str
        One call, a script, a console's transcript, or an R Markdown or Quarto document.
    folder : str or path, optional
        The project's folder. The .R, .Rmd and .qmd files in it that the text brings in, by
        `source()` or as child documents, are translated in their place. No other file is read.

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
    if mark := FILLED_IN.search(r_call):
        raise FormulaError(f"The translation keeps the name {mark[0][:60]} for itself: rename it.")
    files = None if folder is None else project.opened(folder)
    script = _followed(parse(code_of(r_call)), files)
    if not script.has_fit and (script.failures or not writing.has_code(script)):
        raise next(iter(script.failures), None) or FormulaError(
            f"The text holds no call to translate. The models known are "
            f"{', '.join(models.ESTIMATORS)}; received {textwrap.shorten(r_call[:999], 60)!r}."
        )
    whole, code, notes = writing.written(script)
    translation = Translation(whole)
    translation.code, translation.notes = code, notes
    return translation


def _followed(statements: list[Node], files: project.Project | None) -> Script:
    """Python's names are chosen to avoid all of R's, so a file found late starts it anew."""
    parsed = files.parsed if files else {}
    if files:
        sourcing.read_ahead(statements, files)
    while True:
        n_known = len(parsed)
        scope = interpreter.start([*statements, *(x for file in parsed.values() for x in file)])
        scope.script.settings["outside"] = known = Outside(files, _follow)
        _follow(statements, scope)
        if len(parsed) == n_known:
            models.finish(scope)
            for variable in known.fetched:  # which the user need not supply
                scope.script.undefined.pop(variable, None)
            return scope.script


def _follow(statements: list[Node], scope: Scope) -> None:
    end = 0
    for statement in statements:
        scope.script.steps += writing.comments(statement.span.source[end : statement.span.start])
        end = statement.span.end
        interpreter.run_at_top(statement, scope)
