"""What a fit of the layer warns of: where plm is wrong, and where the numbers are not R's."""

from collections.abc import Collection
from dataclasses import replace
from typing import Any

from panelform.compat.plm.grammar import PlmFormula
from panelform.compat.plm.translation import FitCall
from panelform.errors import warn
from panelform.formula import Variable, parse

_UNSCALED = (
    "For two random effects on an unbalanced panel plm leaves the idiosyncratic variance out of "
    "the covariance, as here, so these errors are {:.3g} times the right ones. "
    'with_vcov("classical") gives the right ones.'
)
_NEGATIVE = (
    "A nested effect's variance is estimated as negative. plm keeps it; it is zero here, so these "
    "numbers are not R's."
)
_RAGGED = (
    "plm's nested variances assume that the units of a group have the same periods, and these do "
    "not. The exact expectations are used, so these numbers are not R's."
)
FIRST_COLUMNS = "By default the index is the first two columns; name others with index=."
_DUPLICATES = "The index ({}) has duplicate pairs, which plm does not allow. " + FIRST_COLUMNS
_TREND = "plm drops a term whose differences are constant. It stays here, so this fit is not R's."
_COLLINEAR = (
    "Some terms are collinear within groups, and plm counts them all in the variances' degrees of "
    "freedom. Their rank is used here, so these numbers differ a little from R's."
)
_WEIGHTS = (
    "plm transforms with unweighted means and weights afterwards, as here, which is not weighted "
    "least squares with these effects. pf.fit(..., weights=) is."
)
_NESTED_WEIGHTS = (
    "With nested effects plm weights after an unweighted transform. This fit is weighted "
    "throughout, so these numbers are not R's."
)
_IDLE_INSTRUMENTS = (
    "Every term is also listed after the bar, so none is instrumented and the bar is ignored. plm "
    "still drops the rows that lack an instrument and tests as for 2SLS, so this fit is not R's."
)
_LOGICAL = (
    "In {term} R gives {variable} a dummy for FALSE and another for TRUE. Here it is one 0/1 "
    "column, so this fit is not R's. Write factor({variable}) for R's."
)
_UNSHIFTED = (
    "In {} R loses the panel's index and shifts nothing. Here the term is shifted, so this fit is "
    "not R's."
)
_TRUTH_VALUED = {"<", "<=", ">", ">=", "==", "!=", "&", "|", "!", "%in%", "is.na"}
_LOSE_THE_INDEX = {"as.numeric", "as.factor", "factor", "is.na", "poly"}


def formula_notes(
    formula: PlmFormula, call: FitCall, logicals: Collection[str] = (), labels: Collection[str] = ()
) -> list[str]:
    """What R reads in another way. `logicals` and `labels` are the columns of those kinds."""
    first, native = formula.parts[0], parse(call.formula)
    notes = [_IDLE_INSTRUMENTS] if len(formula.parts) > 1 and "model" not in call.keywords else []
    # R drops a level only where the term without the variable is in the model too.
    margins = {term.key for term in first.terms}
    if first.intercept or native.effects or native.keyword in ("fd", "within"):
        margins.add(frozenset())
    for term in first.terms:
        for variable in term.variables:
            if term.key - {variable} not in margins and _is_logical(variable, logicals):
                notes.append(_LOGICAL.format(term=term.text, variable=variable.text))
            if _called(variable.node) == "lag" and _called(variable.node, 1) in _LOSE_THE_INDEX:
                notes.append(_UNSHIFTED.format(variable.text))
        lone, *others = term.variables
        is_factor = lone.name in labels or _called(lone.node) in ("factor", "as.factor")
        if is_factor and not others:  # without an intercept it has every level, and stands for one
            margins.add(frozenset())
    return notes


def _called(node: Any, depth: int = 0) -> str:
    """The function that an expression calls, or that its first argument calls, `depth` in."""
    if not getattr(node, "arguments", ()):
        return ""
    return _called(node.arguments[0], depth - 1) if depth else node.function


def _is_logical(variable: Variable, logicals: Collection[str]) -> bool:
    is_wrapped = _called(variable.node) == "I"
    return variable.name in logicals or _called(variable.node, is_wrapped) in _TRUTH_VALUED


def with_notes(result: Any, notes: list[str]) -> Any:
    """Warn of `notes` and of what the fit itself shows, and put them in its summary."""
    view = getattr(result, "as_in_plm", None)
    notes = notes + ([] if view is None else _fit_notes(result))
    result = replace(result, remarks=(*result.remarks, *notes))
    if view is not None and view.skips_transform:
        view.warn_if_weighted()
        matrix = view.unscaled_covariance()
        notes.append(_UNSCALED.format((matrix[0, 0] / result.covariance.matrix[0, 0]) ** 0.5))
        covariance = replace(result.covariance, matrix=matrix, notes=(notes[-1],))
        result = replace(result, covariance=covariance)
    for note in notes:
        warn(note)
    return result


def _fit_notes(result: Any) -> list[str]:
    view, options = result.as_in_plm, result.call.options
    applies = {
        _DUPLICATES.format(result.design.source.index): view.has_duplicates,
        _TREND: view.keeps_a_trend,
        _COLLINEAR: view.miscounts_terms,
        _WEIGHTS: options.weighting == "plm",
    }
    if options.nest is not None:
        rows = view.index.reset_index(drop=True)
        sizes = rows.groupby(rows.columns[2], observed=True).nunique()
        applies[_RAGGED] = sizes.prod(axis=1).sum() > len(rows)
        applies[_NEGATIVE] = not result.variance_components.all()
        applies[_NESTED_WEIGHTS] = result.design.weights is not None
    return [note for note, holds in applies.items() if holds]
