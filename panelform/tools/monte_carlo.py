"""Monte Carlo experiments: draw from a design, fit several specifications, tabulate."""

from __future__ import annotations

import inspect
import numbers
import threading
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from panelform.api import fit
from panelform.api.registry import get_model
from panelform.design import INTERCEPT
from panelform.errors import ModelError, PanelformError, check_count, check_level, listing, warn
from panelform.inference.distributions import critical_value
from panelform.limits import MOST_DRAWS, check_between
from panelform.parallel import check_workers, parallel_map, recorded_warnings, spawn_seeds
from panelform.results import Result

_FIGURES = ["estimate", "std_error", "conf_low", "conf_high"]
_COLUMNS = ["draw", "fit", "term", "truth", *_FIGURES, "seconds", "warned", "failure"]


@dataclass(frozen=True, repr=False, eq=False)
class MonteCarlo:
    """The outcome of `monte_carlo`. Printing it shows `table`.

    Attributes
    ----------
    draws : pandas.DataFrame
        A row for each draw, fit and term: the truth, the estimate with its standard error and
        interval, the CPU seconds, whether the fit warned, and the message if it failed.
    """

    draws: pd.DataFrame

    @property
    def table(self) -> pd.DataFrame:
        """The draws summed up, with a row for each fit and term.

        `bias_se` is the simulation error of `bias`. `sd` is the estimates' standard deviation,
        which `mean_se` should match, and `coverage` the share of intervals that hold the truth.
        `draws`, `warned` and `failed` count draws, and `seconds` is the mean CPU time of a fit.
        """
        fitted = self.draws[self.draws["failure"].isna()]
        error = fitted["estimate"] - fitted["truth"]
        covered = (fitted["conf_low"] <= fitted["truth"]) & (fitted["truth"] <= fitted["conf_high"])
        covered = covered.astype(float).where(fitted["conf_low"].notna())
        figures = fitted.assign(error=error, squared=error**2, covered=covered)
        table = figures.groupby(["fit", "term"], sort=False).agg(
            draws=("error", "size"),
            bias=("error", "mean"),
            bias_se=("error", "sem"),
            rmse=("squared", "mean"),
            sd=("error", "std"),
            mean_se=("std_error", "mean"),
            coverage=("covered", "mean"),
            seconds=("seconds", "mean"),
            warned=("warned", "sum"),
        )
        table["rmse"] **= 0.5
        table["failed"] = self.draws["draw"].nunique() - table["draws"]
        return table

    def __repr__(self) -> str:
        return self.table.to_string(float_format="{:.4f}".format)

    def _repr_html_(self) -> str:
        return self.table.to_html(float_format="{:.4f}".format)


def monte_carlo(
    design: Callable[..., Any],
    fits: Mapping[str, Any] | Sequence[str] | str,
    truth: Any,
    *,
    n_draws: int = 100,
    seed: int = 0,
    alpha: float = 0.05,
    n_jobs: int | None = None,
    progress: bool | None = None,
) -> MonteCarlo:
    """Fit each specification to `n_draws` data sets, and compare with the truth.

    Parameters
    ----------
    design : callable
        Called as ``design(seed=...)``, it returns one data set.
    fits : dict, list of str or str
        Labels to specifications, or just formulas. A specification is a formula, a dict of
        `fit`'s arguments, or a function of the data that returns a Result, a Series of
        coefficients, an estimate, ``(estimate, std_error)`` or
        ``(estimate, std_error, conf_low, conf_high)``.
    truth : float, dict or callable
        The first coefficient's true value, a dict from names to values, or a function of the
        data that returns either.
    n_draws : int, default 100
        How many data sets. A longer run with the same seed extends a shorter one.
    seed : int, default 0
        Sets every draw.
    alpha : float, default 0.05
        0.05 gives 95% intervals.
    n_jobs : int, optional
        Worker processes, as in `fit`.
    progress : bool, optional
        Whether to draw a progress bar, as in `fit`.

    Returns
    -------
    MonteCarlo
        `table` has bias, RMSE and coverage by fit and term; `draws` has every estimate.

    Examples
    --------
    A regressor that is correlated with the unit effect biases pooled least squares:

    >>> import numpy as np, pandas as pd
    >>> import panelform as pf
    >>> def design(seed):
    ...     rng, unit = np.random.default_rng(seed), np.repeat(np.arange(200), 5)
    ...     effect = rng.normal(size=200)[unit]
    ...     x = effect + rng.normal(size=1000)
    ...     return pd.DataFrame({"id": unit, "x": x, "y": x + effect + rng.normal(size=1000)})
    >>> fits = {"pooled": "y ~ x", "within": "y ~ x | id"}
    >>> pf.monte_carlo(design, fits, truth=1.0, n_draws=20).table["bias"].abs().round(1).tolist()
    [0.5, 0.0]
    """
    check_between("n_draws", n_draws, 1, MOST_DRAWS)
    check_count("seed", seed, 0)
    check_level(alpha)
    check_workers(n_jobs, progress)
    _check_design(design)
    if not callable(truth):
        truth = _checked_truth(truth)
    fitters = {str(label): _fitter(label, spec) for label, spec in _labelled(fits).items()}
    shared, tasks = (design, fitters, truth, alpha), list(enumerate(spawn_seeds(seed, n_draws)))
    found = parallel_map(_one_draw, shared, tasks, n_jobs=n_jobs, progress=progress, label="draws")
    draws = pd.DataFrame([row for rows in found for row in rows], columns=_COLUMNS)
    for label, failures in draws.dropna(subset="failure").groupby("fit")["failure"]:
        problem = f"{label!r} failed in {len(failures):,} of {n_draws:,} draws"
        if len(failures) == n_draws:
            raise ModelError(f"{problem}: {failures.iloc[0]}")
        warn(f"{problem}, which its figures leave out. The first failure: {failures.iloc[0]}")
    return MonteCarlo(draws)


def _check_design(design: Any) -> None:
    try:
        inspect.signature(design).bind(seed=0)
    except TypeError as error:
        raise ModelError(
            "design must be a function that takes seed= and returns data, such as "
            "partial(pf.simulate.plpr_panel, n_units=100); "
            + (f"{error}." if callable(design) else f"received {type(design).__name__}.")
        ) from None
    except ValueError:  # compiled, with no signature to check
        pass


def _checked_truth(truth: Any) -> float | dict[str, float]:
    named = isinstance(truth, Mapping | pd.Series)
    values = list(dict(truth).values()) if named else [truth]
    if not values or not all(isinstance(v, numbers.Real) and np.isfinite(float(v)) for v in values):
        raise ModelError(f"truth must be a number, or a dict from names to numbers: {truth!r}.")
    return dict(truth) if named else truth


def _labelled(fits: Any) -> Mapping[str, Any]:
    if not isinstance(fits, Mapping):
        texts = list(fits) if isinstance(fits, Iterable) and not isinstance(fits, str) else [fits]
        if not all(isinstance(text, str) or callable(text) for text in texts):
            raise ModelError(f"fits takes formulas or a dict from labels to fits, not {fits!r}.")
        fits = {text: text for text in texts}
    if not fits:
        raise ModelError("fits names no specification.")
    if "formula" in fits and {"model", "vcov", "index"} & set(fits):
        raise ModelError(f'fits needs a label for each fit, as in {{"first": {fits!r}}}.')
    return fits


def _fitter(label: str, spec: Any) -> Callable[[Any], Any]:
    if callable(spec):
        return spec
    arguments = {"formula": spec} if isinstance(spec, str) else spec
    if not isinstance(arguments, Mapping) or "formula" not in arguments:
        raise ModelError(
            f'The fit {label!r} must be a formula, a dict such as {{"formula": ..., "model": ...}} '
            f"or a function of the data; received {spec!r}."
        )
    if "data" in arguments:
        raise ModelError(f"The fit {label!r} gets its data from the design. Leave data out.")
    arguments = dict(arguments)
    if arguments.get("model") is not None:  # a worker knows no model registered in this process
        arguments["model"] = get_model(arguments["model"])
    return partial(fit, arguments.pop("formula"), **arguments)


def _one_draw(shared: tuple[Any, ...], task: tuple[int, int]) -> list[dict[str, Any]]:
    design, fitters, truth, alpha = shared
    draw, seed = task
    data = design(seed=seed)
    true = _checked_truth(truth(data)) if callable(truth) else truth
    is_alone = threading.current_thread() is threading.main_thread()
    clock = time.process_time if is_alone else time.thread_time  # not the other draws' time too
    rows = []
    for label, fitter in fitters.items():
        started = clock()
        with recorded_warnings() as raised:
            try:
                found = _rows(fitter(data), data, true, alpha)
            except PanelformError as error:
                found = [{"failure": str(error)}]
        common = {"draw": draw, "fit": label, "warned": bool(raised)}
        rows += [common | {"seconds": clock() - started} | row for row in found]
    return rows


def _rows(outcome: Any, data: Any, truth: Any, alpha: float) -> list[dict[str, Any]]:
    """A row for each term that has a true value."""
    names = list(truth) if isinstance(truth, Mapping) else []
    terms = {INTERCEPT, *names, *(c for c in getattr(data, "columns", ()) if isinstance(c, str))}
    if isinstance(outcome, Result):
        table = outcome.tidy(alpha)[_FIGURES]
    elif isinstance(outcome, pd.Series) and not terms.isdisjoint(outcome.index):
        table = outcome.to_frame("estimate")  # two coefficients are no estimate and its error
    else:
        name = names[0] if names else ""
        table = pd.DataFrame([_figures(outcome, alpha)], index=[name])
        truth = {name: truth[name]} if names else truth
    if not names:
        truth = {next((name for name in table.index if name != INTERCEPT), INTERCEPT): truth}
    if absent := [name for name in truth if name not in table.index]:
        raise ModelError(f"It has no coefficient {listing(absent)}, only {listing(table.index)}.")
    rows = [{"term": name, "truth": value, **table.loc[name]} for name, value in truth.items()]
    if not all(np.isfinite(row["estimate"]) for row in rows):
        raise ModelError("The estimate is not finite.")
    return rows


def _figures(outcome: Any, alpha: float) -> dict[str, float]:
    try:
        found = np.ravel(outcome).astype(float).tolist()
    except (TypeError, ValueError):
        found = []
    if len(found) not in (1, 2, 4):
        raise ModelError(
            "A function must return a Result, a Series of coefficients, an estimate, (estimate, "
            "std_error) or (estimate, std_error, conf_low, conf_high); it returned "
            + (f"{len(found)} numbers." if found else f"a value of type {type(outcome).__name__}.")
        )
    if len(found) == 2:
        found += [found[0] + sign * critical_value(alpha) * found[1] for sign in (-1, 1)]
    return dict(zip(_FIGURES, found, strict=False))
