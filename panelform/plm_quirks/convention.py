"""The option `convention="plm"`, and how it is added to a textbook model."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, TypeVar

from panelform.design import Design
from panelform.errors import ModelError
from panelform.estimation.model import Model
from panelform.results import Call, Result

Fit = Callable[[Design, Call], Result]
R = TypeVar("R", bound=Result)


@dataclass(frozen=True)
class PlmConvention:
    """The option that joins a model's own.

    Parameters
    ----------
    convention : {None, "plm"}, default None
        "plm" gives the numbers of R's plm, even where they depart from the published method.
    """

    convention: str | None = None

    def __post_init__(self) -> None:
        if not (self.convention is None or (isinstance(self.convention, str) and self.as_in_plm)):
            raise ModelError(f"convention= takes None or 'plm'; received {self.convention!r}.")
        super().__post_init__()  # type: ignore[misc]

    @property
    def as_in_plm(self) -> bool:
        return self.convention == "plm"


def with_convention(model: Model, options: type, fit_as_plm: Fit) -> Model:
    """`model` with `options`, which add the convention. Without it the fit is the model's own."""
    return replace(model, options=options, fit=partial(_fit, model.fit, fit_as_plm))


def recast(result: Result, kind: type[R], **changes: Any) -> R:
    """A new result as an instance of the subclass `kind`."""
    return kind(**vars(result) | changes)


def _fit(textbook: Fit, as_in_plm: Fit, design: Design, call: Call) -> Result:
    return (as_in_plm if call.options.as_in_plm else textbook)(design, call)
