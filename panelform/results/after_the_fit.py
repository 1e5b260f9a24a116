"""What a result says about the outcome's mean: predictions with errors, and marginal effects."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import pandas as pd

from panelform.errors import NotDefinedError
from panelform.results.call import Call
from panelform.results.estimates import Estimates

if TYPE_CHECKING:
    from panelform.results.prediction import Prediction
    from panelform.results.single_index import SingleIndex


class MeanOfOutcome(Estimates):
    """The part of a `Result` that follows from the model's `_single_index`."""

    call: Call
    title: str

    def marginal_effects(
        self,
        variables: str | Sequence[str] | None = None,
        *,
        at: Mapping[str, Any] | None = None,
        by: str | None = None,
        alpha: float = 0.05,
    ) -> pd.DataFrame:
        """How the outcome's mean moves with each variable, averaged over the fit's rows.

        A number gets the derivative, through every transform and interaction that it enters. A
        0/1 variable gets the change from 0 to 1, and a factor the change from its base to each
        other level. A lag is a variable of its own. The fit's weights weight the average.

        Parameters
        ----------
        variables : str or list of str, optional
            By default all whose effect is identified. One that the fixed effects absorb, or that
            moves a dropped term, is not.
        at : dict, optional
            Variables to set in every row: each to a value, a list of values or "mean".
        by : str, optional
            A column, within whose groups to average.
        alpha : float, default 0.05
            One less the intervals' confidence level.

        Returns
        -------
        DataFrame
            The columns of `tidy`, by term and then by the values of `at` and `by`. The errors come
            from the delta method, and allow for the fixed effects being estimated. Rows dropped
            as perfectly predicted have an effect of zero and are not in the average; to count
            them, multiply by the frame's ``attrs["share_of_rows"]``.

        Examples
        --------
        >>> import panelform as pf
        >>> result = pf.fit("wage ~ union + exper + I(exper^2) | nr", "males", vcov="cluster")
        >>> result.marginal_effects("exper", at={"exper": [2, 10]})["estimate"].round(3).tolist()
        [0.104, 0.032]
        """
        from panelform.results.margins import marginal_effects

        return marginal_effects(self, variables, at, by, alpha)

    def get_prediction(self, new: Any = None) -> Prediction:
        """Predict the outcome's mean, with standard errors and intervals.

        The errors include those of the fixed effects. That part always takes the errors to be
        independent, since a cluster's own effect has no clustered error.

        Parameters
        ----------
        new : DataFrame, optional
            The rows to predict. By default the fit's.

        Returns
        -------
        Prediction
            With `predicted_mean`, `se_mean`, `conf_int` and `summary_frame`, as in statsmodels.

        Examples
        --------
        >>> import pandas as pd
        >>> import panelform as pf
        >>> result = pf.fit("inv ~ value | firm", "grunfeld")
        >>> new = pd.DataFrame({"firm": [1], "value": [4000]})
        >>> result.get_prediction(new).conf_int().round()
        array([[505., 585.]])
        """
        from panelform.results.prediction import get_prediction

        index = self._single_index()
        if index.predict is None:
            raise NotDefinedError(
                f"get_prediction is not defined for this fit ({self.title}). It needs a pooled, "
                "fixed-effects or plain random-effects fit in levels."
            )
        return get_prediction(self, index, new)

    def _single_index(self) -> SingleIndex:
        """The hook for a model whose mean is a function of its terms times its coefficients."""
        raise NotDefinedError(
            f"Marginal effects and predictions' errors are not defined for this model "
            f"({self.title}): it does not say how its mean follows from its terms."
        )
