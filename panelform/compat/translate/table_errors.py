"""The errors that etable() and modelsummary() give their models."""

from dataclasses import replace

from panelform.compat.translate import covariances, formulas
from panelform.compat.translate.arguments import Arguments
from panelform.compat.translate.code import Code, R, called
from panelform.compat.translate.constants import elements
from panelform.compat.translate.nodes import literal
from panelform.compat.translate.results import given_errors
from panelform.compat.translate.scope import Scope, attempt
from panelform.compat.translate.table_call import Table
from panelform.compat.translate.values import (
    Computed,
    Fit,
    Items,
    cannot,
    is_call,
    is_operation,
)
from panelform.rtext.tree import Call, Name, Node


def give_fixest_errors(table: Table, node: Call) -> None:
    """One choice for all models, or a list with one for each; a lone model is repeated."""
    given = [
        (name, x) for name in ("vcov", "se", "cluster", "ssc") if (x := table.arguments.take(name))
    ]
    if not given:
        return
    scope = table.arguments.scope
    key, first = given[0]
    listed = attempt(first, scope) if key != "ssc" and not is_call(first, "list") else None
    choices = first.values if isinstance(first, Call) and first.name == "list" else [first]
    if isinstance(listed, Items):
        choices = [literal(x) if isinstance(x, tuple) else x for x in listed.values]
    if (
        not all(isinstance(x, Fit) for x in table.fits)
        or not all(isinstance(x, Node) for x in choices)
        or not choices
    ):
        raise cannot(f"{key}= of {node.name}()", "give these errors to each fit")
    fits = table.fits * len(choices) if len(table.fits) == 1 else table.fits
    if len(fits) % len(choices):
        raise cannot(f"{key}= of {node.name}()", "it has not one choice for each model")
    table.fits = []
    for place, fit in enumerate(fits):
        own = Call(node.function, ((key, choices[place % len(choices)]), *given[1:]))
        table.fits.append(
            covariances.with_fixest_errors(fit, Arguments(own, "vcov se cluster ssc", scope))
        )


def give_modelsummary_errors(table: Table, given: Node) -> None:
    scope = table.arguments.scope
    value = (
        None if isinstance(given, Name) and scope.find(given.name) is None else scope.value(given)
    )
    choices = elements(value) if isinstance(value, tuple | Items) else [value]
    if not all(isinstance(x, Fit) for x in table.fits) or not choices:
        raise cannot("vcov= of modelsummary()", "give these errors to each fit")
    fits, table.fits = table.fits * len(choices) if len(table.fits) == 1 else table.fits, []
    if len(fits) % len(choices):
        raise cannot("vcov= of modelsummary()", "it has not one choice for each model")
    for place, fit in enumerate(fits):
        choice, inner = scope.known(choices[place % len(choices)]), Scope(scope.script, scope)
        inner.names[" choice"] = choice
        node = given if choice is None else Name(" choice")
        if choice == ():
            pass
        elif getattr(choice, "kind", "") == "coefficients":
            fit = replace(fit, code=called(f"{R}.coeftest", fit.code, choice.code))
        elif not (isinstance(choice, tuple) or is_operation(choice, "~")):
            fit = covariances.applied(fit, covariances.covariance_for(fit, node, inner))
        elif fit.line.package == "fixest" and (
            is_operation(choice, "~")
            or choice in [(x,) for x in ("iid", "hetero", "HC1", "cluster", "twoway")]
        ):
            fit = covariances.with_fixest_errors(
                fit, Arguments(Call(Name("vcov"), (("vcov", node),)), "vcov", inner)
            )
        else:
            fit = _by_sandwich(fit, given_errors(node, inner), node, inner)
        table.fits.append(fit)


def starprep(node: Call, scope: Scope) -> Items:
    """estimatr's errors of lm() fits, for stargazer's se=."""
    arguments = Arguments(node, "...x clusters se_type", scope)
    clusters = arguments.take("clusters")
    group = clusters and formulas.columns(clusters, scope)[0]
    kind = arguments.choice(
        "se_type", ("CR2", "stata") if group else ("HC2", "HC0", "HC1", "HC3", "stata")
    )
    vcov = (
        called("pf.CR2", group.strip("`"))
        if group and kind == "CR2"
        else f"~{group}"
        if group
        else kind.replace("stata", "HC1")
    )
    fits = [scope.value(x) if key is None else None for key, x in arguments.dots]
    if not all(isinstance(fit, Fit) and fit.line.package == "lm" for fit in fits):
        raise cannot(node, "it translates for the standard errors of lm() fits")
    matrices = [covariances.by_options(fit, {"vcov": vcov}, scope) for fit in fits if fit]
    errors = [
        Computed(Code(x.code.removesuffix("cov_params()") + "bse"), "coefficients")
        for x in matrices
    ]
    return Items(tuple(errors), (None,) * len(errors))


def _by_sandwich(fit: Fit, vcov: str, node: Node, scope: Scope) -> Fit:
    scope.names[" fit"] = fit
    if vcov == "classical":
        return fit.with_errors({"vcov": vcov})
    name, setting = (
        ("vcovCL", ("cluster", node)) if vcov[0] == "~" else ("vcovHC", ("type", literal((vcov,))))
    )
    return covariances.applied(fit, scope.value(Call(Name(name), ((None, Name(" fit")), setting))))
