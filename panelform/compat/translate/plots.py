"""iplot(), coefplot() and ggdid()."""

from collections.abc import Callable
from typing import Any

from panelform.compat.translate import covariances
from panelform.compat.translate.arguments import Arguments
from panelform.compat.translate.code import Code, R, called
from panelform.compat.translate.scope import Scope
from panelform.compat.translate.values import (
    Computed,
    Fit,
    Items,
    NotFollowed,
    cannot,
)
from panelform.rtext.tree import Call


def _plot(node: Call, scope: Scope) -> Computed:
    """The estimates are drawn; colours, titles and the like are left to matplotlib."""
    arguments = Arguments(node, "...x keep drop dict ci_level vcov se cluster ssc i.select", scope)
    values = [scope.value(x) for key, x in arguments.dots if key in (None, "object")]
    values = [
        scope.known(x)
        for value in values
        for x in (value.values if isinstance(value, Items) else [value])
    ]
    fits: list[Any] = [
        x.fit if isinstance(x, Computed) and x.kind == "effects" else x for x in values
    ]
    if not fits or not all(isinstance(x, Fit) or getattr(x, "kind", "") == "fits" for x in fits):
        raise NotFollowed(f"Cannot translate {node.name}() of what is no fit.")
    fits = [
        covariances.with_fixest_errors(x, Arguments(node, "...x vcov se cluster ssc", scope))
        if isinstance(x, Fit)
        else x
        for x in fits
    ]
    codes = fits[0].code if len(fits) == 1 else [fit.code for fit in fits]
    level = (arguments.vector("ci_level") or (0.95,))[0]
    options: dict[str, Any] = {"alpha": None if level == 0.95 else round(1 - level, 12)}
    if styles := [key for key, _ in arguments.dots if key not in (None, "object")]:
        scope.note(
            f"Set {', '.join(map(str, styles))} on the matplotlib axes that the plot returns."
        )
    if "coefplot" not in node.name:
        if arguments.one("i.select", int, 1) != 1:
            raise cannot(node, "name the term in pf.plot_event_study(fit, term)")
        return Computed(called("pf.plot_event_study", codes, **options), "plot")
    rows = {name: arguments.texts(name) or None for name in ("keep", "drop")}
    code = called("pf.plot_coefficients", codes, **options)
    if any(rows.values()):
        chosen = called(
            f"{R}.table_rows",
            codes if isinstance(codes, list) or not isinstance(fits[0], Fit) else [codes],
            **rows,
        )
        code = Code(f"{code[:-1]}, **{chosen})")
    return Computed(code, "plot")


HANDLERS: dict[str, Callable[[Call, Scope], Any]] = dict.fromkeys(
    ["iplot", "ggiplot", "ggdid", "coefplot", "ggcoefplot"], _plot
)
