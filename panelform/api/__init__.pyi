"""For type checkers: which result `fit` returns for each built-in model."""

from collections.abc import Mapping
from typing import Any, Literal, overload

from panelform.api.fitting import explain as explain
from panelform.estimation.model import Model
from panelform.models.did.result import DidResult
from panelform.models.fama_macbeth.result import FamaMacBethResult
from panelform.models.fgls.result import FGLSResult
from panelform.models.glm.result import GLMResult
from panelform.models.gmm.result import GMMResult
from panelform.models.hausman_taylor.result import HausmanTaylorResult
from panelform.models.heterogeneous.result import UnitSlopesResult
from panelform.models.heterogeneous.swamy import SwamyResult
from panelform.models.linear.iv_result import IVResult
from panelform.models.linear.result import LinearResult
from panelform.models.plpr.result import PLPRResult
from panelform.models.sdid.result import SdidResult
from panelform.models.slcf.result import SLCFResult
from panelform.models.trop.result import TropResult
from panelform.results.several import Results

# Without model= the formula chooses, so a member of any result that it can lead to is accepted.
class _RoutedResult(IVResult, SLCFResult, PLPRResult): ...  # type: ignore[misc]

@overload
def fit(  # type: ignore[overload-overlap]
    formula: str, data: Any, model: str | Model | None = None, *, split: str, **more: Any
) -> Results: ...
@overload
def fit(
    formula: str,
    data: Any,
    model: None = None,
    *,
    index: Any = None,
    vcov: Any = None,
    ssc: str | None = None,
    weights: Any = None,
    subset: Any = None,
    periods: str = "calendar",
    coding: str | None = None,
    context: Mapping[str, Any] | None = None,
    seed: int | None = 0,
    n_jobs: int | None = None,
    progress: bool | None = None,
    **options: Any,
) -> _RoutedResult: ...
@overload
def fit(formula: str, data: Any, model: Literal["linear"], **more: Any) -> LinearResult: ...
@overload
def fit(formula: str, data: Any, model: Literal["iv"], **more: Any) -> IVResult: ...
@overload
def fit(formula: str, data: Any, model: Literal["plpr"], **more: Any) -> PLPRResult: ...
@overload
def fit(formula: str, data: Any, model: Literal["slcf"], **more: Any) -> SLCFResult: ...
@overload
def fit(formula: str, data: Any, model: Literal["trop"], **more: Any) -> TropResult: ...
@overload
def fit(formula: str, data: Any, model: Literal["gmm"], **more: Any) -> GMMResult: ...
@overload
def fit(
    formula: str, data: Any, model: Literal["hausman_taylor"], **more: Any
) -> HausmanTaylorResult: ...
@overload
def fit(formula: str, data: Any, model: Literal["fgls"], **more: Any) -> FGLSResult: ...
@overload
def fit(
    formula: str, data: Any, model: Literal["mean_group", "cce"], **more: Any
) -> UnitSlopesResult: ...
@overload
def fit(formula: str, data: Any, model: Literal["swamy"], **more: Any) -> SwamyResult: ...
@overload
def fit(
    formula: str, data: Any, model: Literal["fama_macbeth"], **more: Any
) -> FamaMacBethResult: ...
@overload
def fit(formula: str, data: Any, model: Literal["did"], **more: Any) -> DidResult: ...
@overload
def fit(formula: str, data: Any, model: Literal["sdid"], **more: Any) -> SdidResult: ...
@overload
def fit(
    formula: str,
    data: Any,
    model: Literal["poisson", "negative_binomial", "logit", "probit"],
    **more: Any,
) -> GLMResult: ...

# A model registered from outside has members that no checker can know.
@overload
def fit(formula: str, data: Any, model: str | Model | None, **more: Any) -> Any: ...
