"""Terms to columns. formulaic chooses the contrasts and forms the products."""

from __future__ import annotations

import math
import re
from collections import Counter
from collections.abc import Mapping, Sequence
from functools import reduce
from itertools import product
from typing import Any

import formulaic
import numpy as np
import pandas as pd
from formulaic.materializers import FactorValues
from formulaic.parser import types
from formulaic.transforms import C

from panelform.design.block import INTERCEPT, Block
from panelform.design.coding import Coding
from panelform.design.r_coding import coded_in_full
from panelform.errors import DataError, FormulaError
from panelform.formula import Formula, Term, Variable
from panelform.formula.limits import MAX_COLUMNS, MAX_EXPANDED_CELLS, MAX_FACTORS, WAY_OUT
from panelform.formula.values import Categories, Indicators, take_rows
from panelform.limits import check_memory

_COPIES = 4  # of the matrix at the peak of building it, or of a least-squares fit
_QUICK_COLUMNS = 500  # up to here the fit itself soon finds out that the rows are too few

Column = tuple[Term, str, np.ndarray]


def build_block(
    formula: Formula,
    values: Mapping[Variable, Any],
    codings: Mapping[Variable, Coding],
    rows: np.ndarray | slice,
    n_rows: int,
    intercept: bool = False,
    of_instruments: bool = False,
    coding: str | None = None,
) -> Block:
    """The regressors, or the excluded instruments, on `rows` and in the order typed.

    Contrasts leave out what is already spanned: the constant, and for instruments the exogenous
    terms.
    """
    terms = formula.instruments if of_instruments else formula.terms
    beside, spans_constant = formula.exogenous if of_instruments else (), formula.spans_constant
    if coding == "plm" and not formula.gmm_instruments:  # it codes first, and then transforms
        spans_constant = formula.intercept
    # A plain numeric term is its own column. Bypassing formulaic for these makes a small fit
    # several times as fast.
    plain = {t: t.variables[0] for t in terms if _is_plain(t, codings)}
    built: dict[Term, list[tuple[str, np.ndarray]]] = {}
    if len(plain) < len(terms) or len(terms) > MAX_COLUMNS:
        _check_size(terms, codings, n_rows)
        built = {term: [] for term in (*beside, *terms)}
        others = [term for term in built if not _is_plain(term, codings)]
        if any(len(term.variables) > 1 for term in others):  # `x` decides how `x:g` is coded
            inner = {variable for term in others for variable in term.variables}
            others = [term for term in built if term.variables[0] in inner]
        needed = {variable for term in others for variable in term.variables}
        taken = {variable: take_rows(values[variable], rows) for variable in needed}
        columns = _as_in_r if coding else materialize
        for term, name, column in columns(others, taken, codings, n_rows, spans_constant):
            built[term].append((name, column))
    built |= {term: [(variable.name, values[variable])] for term, variable in plain.items()}

    listed = [(term, name, column) for term in terms for name, column in built[term]]
    matrix = np.empty((n_rows, int(intercept) + len(listed)), order="F")
    matrix[:, :intercept] = 1.0
    for place, (term, _, column) in enumerate(listed, int(intercept)):
        matrix[:, place] = column[rows] if term in plain else column
    first = (INTERCEPT,) if intercept else ()
    names = first + tuple(name for _, name, _ in listed)
    _check_names(names, intercept)
    endogenous = np.array([False] * len(first) + [term.endogenous for term, _, _ in listed], bool)
    return Block(matrix, names, first + tuple(term.name for term, _, _ in listed), endogenous)


def materialize(
    terms: Sequence[Term],
    values: Mapping[Variable, Any],
    codings: Mapping[Variable, Coding],
    n_rows: int,
    spans_constant: bool,
) -> list[Column]:
    """formulaic's columns. It sees only aliases and level numbers, so no user text is evaluated."""
    aliases = {variable: f"v{number}" for number, variable in enumerate(values)}
    context = {aliases[v]: _for_formulaic(value, codings[v]) for v, value in values.items()}
    by_degree = sorted(terms, key=lambda term: len(term.variables))  # as R codes them
    factors = {v: types.Factor(alias, eval_method="lookup") for v, alias in aliases.items()}
    lookups = [types.Term([factors[v] for v in term.variables]) for term in by_degree]
    constant = [types.Term([types.Factor("1", eval_method="literal")])] if spans_constant else []
    formula = formulaic.SimpleFormula([*constant, *lookups], _ordering="none")
    empty = pd.DataFrame(index=pd.RangeIndex(n_rows))
    with np.errstate(all="ignore"):
        matrix = formula.get_model_matrix(empty, context, output="numpy", na_action="ignore")
    labels, places = matrix.model_spec.column_names, matrix.model_spec.term_indices
    array, variables = np.asarray(matrix, dtype=float), list(aliases)
    return [
        (term, _column_name(labels[place], term, variables, codings), array[:, place])
        for term, lookup in zip(by_degree, lookups, strict=True)
        for place in places[lookup]
    ]


def _as_in_r(
    terms: Sequence[Term],
    values: Mapping[Variable, Any],
    codings: Mapping[Variable, Coding],
    n_rows: int,
    spans_constant: bool,
) -> list[Column]:
    """Like `materialize`, but a product may repeat what other columns span, as in R."""
    factors = [variable for variable in values if codings[variable].kind == "categories"]
    found = []
    for term, whole in coded_in_full(terms, factors, spans_constant):
        parts = [
            materialize([Term((v,))], {v: values[v]}, codings, n_rows, v not in whole)
            for v in term.variables
        ]
        for cell in product(*reversed(parts)):  # the first variable changes fastest
            _, names, columns = zip(*reversed(cell), strict=True)
            found.append((term, ":".join(names), reduce(np.multiply, columns)))
    return found


def _is_plain(term: Term, codings: Mapping[Variable, Coding]) -> bool:
    return len(term.variables) == 1 and codings[term.variables[0]].kind == "number"


def _for_formulaic(value: Any, coding: Coding) -> Any:
    if coding.kind == "number":
        return pd.Series(value, dtype=float)
    if coding.kind == "categories":
        labels = pd.Series(pd.Categorical.from_codes(coding.codes(value), range(coding.width)))
        return labels if coding.contrasts is None else C(labels, coding.contrasts)
    if isinstance(value, Categories):
        value = Indicators(value, None, None)
    if isinstance(value, Indicators):
        codes = coding.codes(value.categories)
        multiplier = 1.0 if value.multiplier is None else value.multiplier
        columns = {level: (codes == level) * multiplier for level in coding.columns}
    else:
        columns = dict(enumerate(value.values.T))
    return FactorValues(columns, kind="numerical", spans_intercept=False)


def _column_name(
    label: str, term: Term, variables: list[Variable], codings: Mapping[Variable, Coding]
) -> str:
    """formulaic's `v0[T.2]:v1` in the user's words: `g[T.west]:x`."""
    parts = {}
    for alias, contrast, column in re.findall(r"v(\d+)(?:\[([A-Z]\.|\^|\.)?(\w+)\])?", label):
        variable = variables[int(alias)]
        if column and contrast not in (".", "^"):  # those are contr.poly's degrees, not levels
            column = codings[variable].label(int(column))
        contrast = contrast if codings[variable].marks_contrasts else ""
        level = f"[{contrast}{column}]" if column else ""
        parts[variable] = variable.name + level
    return ":".join(parts[variable] for variable in term.variables if variable in parts)


def _check_size(terms: Sequence[Term], codings: Mapping[Variable, Coding], n_rows: int) -> None:
    for term in terms:
        if sum(codings[v].kind == "categories" for v in term.variables) > MAX_FACTORS:
            raise term.variables[0].node.span.error(
                f"A product may have at most {MAX_FACTORS} categorical variables. {WAY_OUT}"
            )
    widths = {term: math.prod(codings[v].width for v in term.variables) for term in terms}
    total = sum(widths.values())
    added = total - sum(_is_plain(term, codings) for term in terms)
    if total > MAX_COLUMNS or added * n_rows > MAX_EXPANDED_CELLS:
        widest = max(terms, key=widths.__getitem__)
        raise widest.variables[0].node.span.error(
            f"The terms expand to {total:,} columns of {n_rows:,} rows, {widths[widest]:,} of them "
            f"from {widest.name}. The limits are {MAX_COLUMNS:,} columns and "
            f"{MAX_EXPANDED_CELLS:,} generated cells. {WAY_OUT}"
        )
    if not added:
        return
    widest = max(terms, key=widths.__getitem__)
    what = f"{total:,} columns of {n_rows:,} rows, {widths[widest]:,} of them from {widest.name},"
    check_memory(_COPIES * total * n_rows, what, WAY_OUT)


def check_enough_rows(formula: Formula, codings: Mapping[Variable, Coding], n_rows: int) -> None:
    """Refuse at once a wide term that by itself leaves no degrees of freedom."""
    if all(coding.width == 1 for coding in codings.values()):
        return
    for term in formula.terms:
        # Cells of several factors may be empty, so only the largest is sure to count in full.
        factors = [codings[v].width for v in term.variables if codings[v].levels is not None]
        bases = [codings[v].width for v in term.variables if codings[v].levels is None]
        width = max(factors, default=1) * math.prod(bases)
        if width > max(n_rows, _QUICK_COLUMNS):
            raise DataError(
                f"No residual degrees of freedom are left: {term.name} makes {width:,} columns or "
                f"more for {n_rows:,} rows. Use fewer terms, or more data."
            )


def _check_names(names: tuple[str, ...], intercept: bool) -> None:
    if INTERCEPT in names[intercept:]:
        raise FormulaError(f"The name {INTERCEPT!r} is kept for the constant. Rename that column.")
    if len(set(names)) < len(names):
        repeated = Counter(names).most_common(1)[0][0]
        raise DataError(
            f"Two coefficients would both be called {repeated!r}. Rename the column, or give "
            "its levels distinct labels."
        )
