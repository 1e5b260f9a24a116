"""`scale`, `poly`, `bs`, `ns` and `lspline` with R's arguments and columns.

Each learns from the finite values alone, and leaves the other rows missing.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from formulaic import transforms

from panelform.formula.limits import MAX_COLUMNS, MAX_EXPANDED_CELLS
from panelform.formula.values import Basis, Refusal, as_column, as_numbers, as_tuple, as_whole


def scale(
    x: Any, center: Any = True, scale: Any = True, ddof: Any = 1, *, state: dict
) -> np.ndarray:
    values = as_column(x)
    if not state:
        finite = _finite(values, distinct=2 if scale is True else 1)
        shift = finite.mean() if center is True else float(as_numbers(center))
        spread = np.sqrt(np.square(finite - shift).sum() / (len(finite) - float(as_numbers(ddof))))
        divisor = {True: spread, False: 1.0}[scale] if isinstance(scale, bool) else scale
        state.update(shift=shift, divisor=float(as_numbers(divisor)))
    return (values - state["shift"]) / state["divisor"]


def center(x: Any, *, state: dict) -> np.ndarray:
    return scale(x, scale=False, state=state)


def standardize(
    x: Any, center: Any = True, rescale: Any = True, ddof: Any = 0, *, state: dict
) -> np.ndarray:
    return scale(x, center, rescale, ddof, state=state)


def cubic_spline(
    is_cyclic: bool,
    /,
    x: Any,
    df: Any = None,
    knots: Any = None,
    lower_bound: Any = None,
    upper_bound: Any = None,
    constraints: Any = None,
    *,
    state: dict,
) -> Basis:
    """formulaic's natural and cyclic regression splines, `cr` and `cc`."""
    values = as_column(x)
    inner = None if knots is None else [float(as_numbers(knot)) for knot in as_tuple(knots)]
    width = None if df is None else as_whole(df, "df")
    _checked_width(len(inner or ()) + 2 if width is None else width, values)
    spline = partial(
        transforms.cyclic_cubic_spline if is_cyclic else transforms.natural_cubic_spline,
        df=width,
        knots=inner,
        lower_bound=lower_bound,
        upper_bound=upper_bound,
        constraints=constraints,
        _state=state,
    )
    if not state:
        spline(_finite(values, distinct=2))
    return _on_finite(values, lambda v: np.column_stack(list(spline(v).values())))


def poly(x: Any, degree: Any = 1, raw: Any = False, *, state: dict) -> Basis:
    values = as_column(x)
    width = _checked_width(as_whole(degree, "the degree"), values)
    if not state and not raw:
        _finite(values, distinct=width + 1)
    return _on_finite(values, lambda v: transforms.poly(v, width, raw=bool(raw), _state=state))


def bs(
    x: Any,
    df: Any = None,
    knots: Any = None,
    degree: Any = 3,
    intercept: Any = False,
    Boundary_knots: Any = None,
    *,
    include_intercept: Any = False,  # these three are formulaic's spellings
    lower_bound: Any = None,
    upper_bound: Any = None,
    state: dict,
) -> Basis:
    values, intercept = as_column(x), intercept or include_intercept
    order = _checked_width(as_whole(degree, "the degree"), values)
    if not state:
        if Boundary_knots is None and (lower_bound, upper_bound) != (None, None):
            finite = _finite(values, distinct=2)
            low = finite[0] if lower_bound is None else lower_bound
            Boundary_knots = (low, finite[-1] if upper_bound is None else upper_bound)
        fewest = order + bool(intercept)
        state["knots"] = _knots(values, df, knots, Boundary_knots, fewest, order)
    spline = _b_splines(state["knots"], order)
    return _on_finite(values, lambda v: spline(v)[:, 0 if intercept else 1 :])


def ns(
    x: Any,
    df: Any = None,
    knots: Any = None,
    intercept: Any = False,
    Boundary_knots: Any = None,
    *,
    state: dict,
) -> Basis:
    """Cubic B-splines, constrained to be straight at and beyond the boundary knots."""
    values = as_column(x)
    if not state:
        state["knots"] = _knots(values, df, knots, Boundary_knots, 1 + bool(intercept), 3)
    spline, ends = _b_splines(state["knots"], 3), state["knots"][[0, -1]]
    kept = slice(0 if intercept else 1, None)
    straight_at_ends = np.linalg.qr(spline(ends, 2)[:, kept].T, mode="complete")[0][:, 2:]

    def natural(points: np.ndarray) -> np.ndarray:
        inside = points.clip(*ends)
        extended = spline(inside) + (points - inside)[:, None] * spline(inside, 1)
        return extended[:, kept] @ straight_at_ends

    return _on_finite(values, natural)


def lspline(x: Any, knots: Any, marginal: Any = False, *, state: dict) -> Basis:
    """A slope for each stretch between knots; or, if `marginal`, its change at each knot."""
    values, inner = as_column(x), np.sort([float(as_numbers(knot)) for knot in as_tuple(knots)])
    _checked_width(len(inner) + 1, values)

    def pieces(points: np.ndarray) -> np.ndarray:
        beyond = np.column_stack([points, np.maximum(points[:, None] - inner, 0)])
        return beyond if marginal else -np.diff(beyond, append=0.0)

    return _on_finite(values, pieces)


def _knots(
    values: np.ndarray, df: Any, given: Any, boundary: Any, fewest: int, degree: int
) -> np.ndarray:
    """The full knot vector. `fewest` is the basis's width with no inner knot."""
    finite = _finite(values, distinct=2)
    ends = (finite.min(), finite.max()) if boundary is None else as_tuple(boundary)
    low, high = sorted(float(as_numbers(end)) for end in ends)
    if given is not None:
        inner = np.sort([float(as_numbers(knot)) for knot in as_tuple(given)])
        _checked_width(fewest + len(inner), values)
    else:
        width = fewest if df is None else _checked_width(as_whole(df, "df"), values)
        if width < fewest:
            raise Refusal(f"needs df of {fewest} or more, but received {width}")
        shares = np.linspace(0, 1, width - fewest + 2)[1:-1]
        inner = np.quantile(finite[(finite >= low) & (finite <= high)], shares)
    if len(inner) and not low < inner[0] <= inner[-1] < high:
        raise Refusal(
            f"needs its knots strictly between {low:g} and {high:g}. With many tied values, "
            "lower df or give knots=c(...)"
        )
    return np.concatenate([np.full(degree + 1, low), inner, np.full(degree + 1, high)])


def _b_splines(knots: np.ndarray, degree: int) -> Any:
    from scipy.interpolate import BSpline

    return BSpline(knots, np.eye(len(knots) - degree - 1), degree)


def _finite(values: np.ndarray, distinct: int) -> np.ndarray:
    finite = np.sort(values[np.isfinite(values)])  # sorted, so that row order cannot matter
    found = np.count_nonzero(np.diff(finite)) + bool(len(finite))
    if found < distinct:
        raise Refusal(f"needs at least {distinct} distinct values, but the column has {found}")
    return finite


def _checked_width(width: int, values: np.ndarray) -> int:
    most = min(MAX_COLUMNS, MAX_EXPANDED_CELLS // max(len(values), 1))
    if not 1 <= width <= most:
        raise Refusal(f"would make {width:,} columns; it can make from 1 to the limit of {most:,}")
    return width


def _on_finite(values: np.ndarray, expand: Callable[[np.ndarray], Any]) -> Basis:
    finite = np.isfinite(values)
    expanded = np.asarray(expand(values[finite]))
    columns = np.full((len(values), expanded.shape[1]), np.nan, order="F")
    columns[finite] = expanded
    return Basis(columns)
