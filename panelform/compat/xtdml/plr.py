"""xtdml's model object, whose `fit` is one call of `pf.fit`."""

from __future__ import annotations

import numbers
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import clone

from panelform.compat.arguments import r_arguments
from panelform.compat.native import Result, fit
from panelform.compat.xtdml.data import XtdmlData
from panelform.compat.xtdml.learners import Learner, lrn
from panelform.compat.xtdml.tuning import Recorder, search
from panelform.errors import ModelError, check_choice, check_count, warn

_SCORES = {"orth-PO": "partialling_out", "orth-IV": "iv_type"}


class xtdml_plr:
    """The partially linear panel model, R's `xtdml_plr$new(...)`.

    Parameters
    ----------
    data : XtdmlData
        From `xtdml_data_from_data_frame`.
    ml_l, ml_m, ml_g : learner
        For the outcome, the treatment and, under "orth-IV", the structural part.
    n_folds, n_rep : int
        The folds, and the repetitions of the split.
    score : str
        "orth-PO" or "orth-IV".
    dml_procedure : str
        "dml2" or "dml1".
    draw_sample_splitting : bool
        False needs `folds`.
    apply_cross_fitting : bool
        True only.
    seed : int, optional
        Stands for `set.seed`.
    folds : mapping, optional
        From each unit to its fold.

    References
    ----------
    Clarke and Polselli, Double machine learning for static panel models with fixed effects,
    arXiv:2312.08174.

    Examples
    --------
    >>> from panelform.compat import xtdml
    >>> import panelform as pf
    >>> firms = pf.datasets.load("empluk")
    >>> data = xtdml.xtdml_data_from_data_frame(firms, ["capital"], "emp", "wage", "firm", "year")
    >>> model = xtdml.xtdml_plr(data, xtdml.lrn("regr.lm"), xtdml.lrn("regr.lm"))
    >>> model.fit().params.round(2).tolist()
    [-0.13]
    """

    @r_arguments
    def __init__(
        self,
        data: XtdmlData,
        ml_l: Any,
        ml_m: Any,
        ml_g: Any = None,
        n_folds: int = 5,
        n_rep: int = 1,
        score: str = "orth-PO",
        dml_procedure: str = "dml2",
        draw_sample_splitting: bool = True,
        apply_cross_fitting: bool = True,
        *,
        seed: int | None = 0,
        folds: Any = None,
    ) -> None:
        if not isinstance(data, XtdmlData):
            raise ModelError(
                f"data must come from xtdml_data_from_data_frame(); received {type(data).__name__}."
            )
        check_choice("score", score, tuple(_SCORES))
        check_choice("dml_procedure", dml_procedure, ("dml2", "dml1"))
        check_count("n_folds", n_folds, 2)
        check_count("n_rep", n_rep, 1)
        if not apply_cross_fitting:
            raise ModelError("apply_cross_fitting=False is not offered: every fit is cross-fitted.")
        if not draw_sample_splitting and folds is None:
            raise ModelError("draw_sample_splitting=False needs folds=, a map from unit to fold.")
        given = {"ml_l": ml_l, "ml_m": ml_m}
        if score == "orth-IV":
            given["ml_g"] = ml_l if ml_g is None else ml_g
        elif ml_g is not None:
            warn("ml_g is used only by score='orth-IV', and is ignored.")
        self.learner = {name: _read_learner(learner) for name, learner in given.items()}
        if data.transformX != "no" and not all(hasattr(x, "fit") for x in self.learner.values()):
            warn("transformX applies only to an lrn(...) or an estimator, not to a name or a list.")
        self.data, self.n_folds, self.n_rep = data, n_folds, n_rep
        self.score, self.dml_procedure, self.seed, self.folds = score, dml_procedure, seed, folds
        self._result: Any = None

    @classmethod
    def new(cls, *values: Any, **named: Any) -> xtdml_plr:
        return cls(*values, **named)

    def fit(self, store_predictions: bool = False) -> Result:
        """Fit, keep the result for the fields below, and return it. Residuals are always kept."""
        splits = {"n_folds": self.n_folds} if self.folds is None else {"folds": self.folds}
        splits |= {"n_rep": self.n_rep} if self.n_rep > 1 or self.folds is None else {}
        result = self._run(self.learner, dml_procedure=self.dml_procedure, **splits)
        self._result = (
            self._with_xtdmls_error_noted(result) if len(result.repetitions) > 1 else result
        )
        return self._result

    @r_arguments
    def tune(
        self, param_set: Any, tune_settings: Any = None, tune_on_folds: bool = False
    ) -> xtdml_plr:
        """Choose parameters on unit folds: once on all rows, or at `fit` inside each fold."""
        if not isinstance(param_set, Mapping):
            raise ModelError(f"param_set takes a dict such as {{'ml_l': ps(...)}}: {param_set!r}.")
        if not isinstance(tune_settings, Mapping | None):
            raise ModelError(f"tune_settings takes a dict; received {tune_settings!r}.")
        for name in param_set:
            check_choice("param_set", name, tuple(self.learner))
        for name in (name for name in self.learner if name in param_set):
            settings = dict(tune_settings or {})
            if isinstance(settings.get("measure"), Mapping):
                settings["measure"] = settings["measure"].get(name)
            tuner = search(self._untuned(name), param_set[name], settings, self.seed)
            self.learner[name] = tuner if tune_on_folds else self._tuned_once(name, tuner)
        return self

    def get_params(self, learner: str) -> dict[str, Any]:
        check_choice("learner", learner, tuple(self.learner))
        found = self.learner[learner]
        if found is not self._untuned(learner) or not hasattr(found, "get_params"):
            raise ModelError(f"{learner} tunes itself inside each fold, so it has no one setting.")
        return dict(found.values) if isinstance(found, Learner) else found.get_params()

    def set_ml_nuisance_params(self, learner: str, treat_var: str, params: dict[str, Any]) -> None:
        check_choice("learner", learner, tuple(self.learner))
        check_choice("treat_var", treat_var, self.data.d_cols)
        found = self._untuned(learner)
        if not isinstance(found, Learner):
            raise ModelError(f"{learner} is no lrn(...); set its parameters when you make it.")
        self.learner[learner] = found.with_values(params)

    @property
    def result(self) -> Any:
        if self._result is None:
            raise ModelError("There is no estimate yet: call fit() first.")
        return self._result

    coef_theta = property(lambda self: self.result.params)
    se_theta = property(lambda self: self.result.bse)
    t_stat_theta = property(lambda self: self.result.tvalues)
    pval_theta = property(lambda self: self.result.pvalues)
    all_coef_theta = property(lambda self: self.result.repetitions["estimate"].unstack("rep"))
    all_se_theta = property(lambda self: self.result.repetitions["std_error"].unstack("rep"))
    model_rmse = property(lambda self: float(np.sqrt((self.result.resid**2).mean())))

    @property
    def rmses(self) -> dict[str, float]:
        return {f"ml_{label[0]}": rmse for label, rmse in self.result.nuisance_fit["rmse"].items()}

    def summary(self) -> pd.DataFrame:
        columns = ["Estimate.", "Std. Error", "t value", "Pr(>|t|)"]
        return self.result.tidy().iloc[:, :4].set_axis(columns, axis=1).rename_axis(None)

    @r_arguments
    def confint(self, parm: Any = None, joint: bool = False, level: float = 0.95) -> pd.DataFrame:
        """With one treatment, the joint interval is the plain one."""
        if not (isinstance(level, numbers.Real) and 0 < level < 1):
            raise ModelError(f"level= must lie between 0 and 1, as 0.95 does; received {level!r}.")
        if parm not in (None, 1):
            check_choice("parm", parm, self.data.d_cols)
        columns = [f"{50 * (1 + sign * level):.3g} %" for sign in (-1, 1)]
        return self.result.conf_int(1 - level).set_axis(columns, axis=1)

    def print(self) -> None:
        print(self)

    def __repr__(self) -> str:
        return f"{self.data!r}\nnot fitted yet" if self._result is None else repr(self._result)

    def _with_xtdmls_error_noted(self, result: Any) -> Any:
        rows = self.data.data
        used = rows.loc[rows.index.isin(result.resid.index), list(self.data.cluster_cols)]
        spread = (result.repetitions["estimate"] - result.params.iloc[0]) ** 2
        variance = (result.repetitions["std_error"] ** 2 + spread / used.nunique().min()).median()
        note = (
            f"xtdml's standard error is {variance**0.5:.6g}. It divides the spread over the "
            "repetitions by the number of clusters, which all but removes it; the numbers differ "
            "because the spread counts in full here."
        )
        return replace(result, remarks=(*result.remarks, note))

    def _untuned(self, name: str) -> Any:
        found = self.learner[name]
        return found.estimator if hasattr(found, "param_grid") else found

    def _run(self, learners: dict[str, Any], **options: Any) -> Any:
        prepared = {name[-1]: self.data.prepared(learner) for name, learner in learners.items()}
        score = "iv_type" if "ml_g" in learners else "partialling_out"
        return fit(**self.data.call, learner=prepared, score=score, seed=self.seed, **options)

    def _tuned_once(self, name: str, tuner: Any) -> Any:
        recorder = Recorder()
        others = self.learner if name == "ml_g" else {"ml_l": "mean", "ml_m": "mean"}
        self._run({**others, name: recorder}, n_folds=2, n_rep=1, n_jobs=1)
        x, y, units = recorder.rows()
        chosen = clone(tuner.estimator)
        if getattr(chosen, "random_state", 0) is None:
            tuner.set_params(estimator=clone(chosen).set_params(random_state=self.seed))
        try:
            best = tuner.set_params(refit=False).fit(x, y, groups=units).best_params_
        except Exception as error:
            raise ModelError(f"Tuning {name} failed: {error}") from error
        return chosen.set_params(**best)


def _read_learner(learner: Any) -> Any:
    """xtdml takes an mlr3 key as text too; other text is the name of a built-in learner."""
    return lrn(learner) if isinstance(learner, str) and "." in learner else learner
