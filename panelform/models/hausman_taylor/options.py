"""The options of the Hausman-Taylor model."""

from collections.abc import Sequence
from dataclasses import dataclass

from panelform.errors import FormulaError, ModelError, check_choice, did_you_mean
from panelform.formula import Formula, Term, parse

TITLES = {
    "ht": "Hausman-Taylor",
    "am": "Amemiya-MaCurdy",
    "bms": "Breusch-Mizon-Schmidt",
    "g2sls": "Random effects G2SLS, with Hausman and Taylor's variances",
}


@dataclass(frozen=True)
class HausmanTaylorOptions:
    """The options of `model="hausman_taylor"`.

    Parameters
    ----------
    correlated : list of str, default ()
        The terms that are correlated with the unit effect.
    iv_method : {"ht", "am", "bms", "g2sls"}, default "ht"
        Hausman and Taylor's instruments; Amemiya and MaCurdy's, which add the uncorrelated terms
        in each period; Breusch, Mizon and Schmidt's, which add the demeaned correlated ones too;
        or the quasi-demeaned instruments of G2SLS, which allow no correlated term.
    """

    correlated: Sequence[str] = ()
    iv_method: str = "ht"

    def __post_init__(self) -> None:
        check_choice("iv_method", self.iv_method, tuple(TITLES))
        names = [self.correlated] if isinstance(self.correlated, str) else self.correlated
        if not isinstance(names, list | tuple) or not all(isinstance(n, str) for n in names):
            raise ModelError(f"correlated= takes a list of terms; received {self.correlated!r}.")
        object.__setattr__(self, "correlated", tuple(names))
        self.check_g2sls()

    def check_g2sls(self) -> None:
        if self.iv_method == "g2sls" and self.correlated:
            raise ModelError(
                "iv_method='g2sls' keeps part of each instrument's unit mean, so it allows no "
                "correlated= term. Use 'ht'."
            )

    def correlated_terms(self, formula: Formula) -> list[Term]:
        """The terms and instruments named, however they are spaced."""
        known = formula.terms + formula.instruments
        found = []
        for text in self.correlated:
            named = [term for term in known if term.name == text]
            try:
                wanted = named or list(parse(f"{formula.outcome.text} ~ {text}").terms)
            except FormulaError:
                wanted = []
            keys = {term.key for term in wanted}
            if not keys or not keys <= {term.key for term in known}:
                raise ModelError(
                    f"correlated= names {text!r}, which is not a term of the formula."
                    + did_you_mean(text, [term.name for term in known])
                )
            found += [term for term in known if term.key in keys]
        return found
