"""The options of the count and binary models."""

from dataclasses import dataclass

from panelform.errors import ModelError, check_choice, check_count


@dataclass(frozen=True)
class CountOptions:
    """The options of `model="poisson"` and `"negative_binomial"`.

    Parameters
    ----------
    singletons : {"keep", "drop"}, default "keep"
        Whether to drop rows that are alone in an effect's group, as fixest does. They move no
        Poisson coefficient, but count in small-sample factors and in the dispersion.
    max_iterations : int, default 100
        The most Newton steps. A fit that needs more is an error.
    """

    singletons: str = "keep"
    max_iterations: int = 100

    def __post_init__(self) -> None:
        check_choice("singletons", self.singletons, ("keep", "drop"))
        check_count("max_iterations", self.max_iterations, 1)


@dataclass(frozen=True)
class BinaryOptions:
    """The options of `model="logit"` and `"probit"`.

    Parameters
    ----------
    correction : {"analytic", "none", "conditional"}, optional
        How to treat the bias that comes from estimating each effect on few rows. "analytic", the
        default with one or two effects, subtracts an estimate of it. "none" is plain maximum
        likelihood, as in fixest. "conditional" is Chamberlain's logit, which has no such bias.
    bandwidth : int, optional
        How many earlier outcomes the terms may react to, for the analytic correction. By default
        the longest `lag` of the outcome in the terms, or 0, for strictly exogenous terms. It
        must be below the number of periods.
    max_iterations : int, default 100
        The most Newton steps. A fit that needs more is an error.
    """

    correction: str | None = None
    bandwidth: int | None = None
    max_iterations: int = 100

    def __post_init__(self) -> None:
        if self.correction is not None:
            check_choice("correction", self.correction, ("analytic", "none", "conditional"))
        if self.bandwidth is not None:
            check_count("bandwidth", self.bandwidth, 0)
            if self.correction in ("none", "conditional"):
                raise ModelError("bandwidth= belongs to correction='analytic'. Leave it out.")
        check_count("max_iterations", self.max_iterations, 1)
