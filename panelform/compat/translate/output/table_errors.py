"""The errors that etable() and modelsummary() give their models."""

from collections.abc import Callable
from functools import partial
from itertools import cycle
from typing import Any

from panelform.compat.translate.core.arguments import Arguments
from panelform.compat.translate.core.code import called
from panelform.compat.translate.core.nodes import call, literal
from panelform.compat.translate.core.scope import Scope, attempt, constant
from panelform.compat.translate.core.values import Fit, Items, cannot, is_call
from panelform.compat.translate.fits import covariances, formulas
from panelform.compat.translate.fits.fit_members import as_own
from panelform.compat.translate.fits.results import errors_of
from panelform.compat.translate.flow.constants import elements
from panelform.compat.translate.output.table_call import Table
from panelform.rtext.tree import Call, Name, Node

_FIXEST_WORDS = ("iid", "hetero", "HC1", "cluster", "twoway")
_OWN_ERRORS = ("classical", "constant", "iid", True)  # which in R leave a felm's clusters
_HC = {"robust": "HC3", "stata": "HC1"} | {f"HC{k}": f"HC{k}" for k in range(4)}


def give_fixest_errors(table: Table) -> None:
    """One choice for all models, or a list with one for each."""
    arguments, scope = table.arguments, table.scope
    given = [(name, x) for name in ("vcov", "se", "cluster", "ssc") if (x := arguments.take(name))]
    if not given:
        return
    key, first = given[0]
    listed = attempt(first, scope) if key != "ssc" and not is_call(first, "list") else None
    choices = first.values if isinstance(first, Call) and first.name == "list" else [first]
    if isinstance(listed, Items):
        choices = [literal(x) if isinstance(x, tuple) else x for x in listed.values]
    if not all(isinstance(x, Node) for x in choices):
        raise cannot(f"{key}= of {arguments.call.name}()", "give these errors to each fit")

    def change(fit: Fit, choice: Node) -> Fit:
        own = Call(arguments.call.function, ((key, choice), *given[1:]))
        return covariances.with_fixest_errors(fit, Arguments(own, "vcov se cluster ssc", scope))

    _give_each(table, choices, change)


def give_modelsummary_errors(table: Table, given: Node) -> None:
    scope = table.scope
    is_function = isinstance(given, Name) and scope.find(given.name) is None
    value = None if is_function else scope.value(given)
    choices = elements(value) if isinstance(value, tuple | Items) else [value]
    choices = [scope.known(x, "?") for x in choices]
    are_numbers = [getattr(x, "kind", "") == "coefficients" for x in choices]

    def change(fit: Fit, choice: Any) -> Fit:
        if choice == () or getattr(choice, "kind", "") == "coefficients":
            return fit
        inner = Scope(scope.script, scope)
        inner.names[" choice"] = choice
        return with_errors(fit, given if choice is None else Name(" choice"), inner)

    _give_each(table, choices, change)
    if any(are_numbers):
        scope.note("As in modelsummary, the stars are from the fits' own p-values.")
        errors = [as_own(x).code if y else None for x, y in zip(choices, are_numbers, strict=True)]
        table.columns["given"] = {"se": errors * (len(table.fits) // len(errors))}


def with_errors(fit: Fit, node: Node, scope: Scope) -> Fit:
    """Under modelsummary's or marginaleffects' vcov=: a word, clusters, a matrix or a function."""
    clusters = formulas.find_formula(node, scope)
    word = None if clusters else (constant(node, scope) or [None])[0]
    if fit.line.package == "fixest" and (clusters or word in _FIXEST_WORDS):
        asked = Call(Name("vcov"), (("vcov", node),))
        return covariances.with_fixest_errors(fit, Arguments(asked, "vcov", scope))
    if word in _OWN_ERRORS:
        return fit
    if not clusters and word is None:
        return covariances.applied(fit, covariances.covariance_for(fit, node, scope))
    if not clusters and word not in _HC:
        raise cannot(f"vcov = {word}", f"the words that translate are {', '.join(_HC)}")
    inner = Scope(scope.script, scope)
    inner.names["model"] = fit
    matrix = (
        call("vcovCL", Name("model"), cluster=clusters)
        if clusters
        else call("vcovHC", Name("model"), type=literal((_HC[str(word)],)))
    )
    return covariances.applied(fit, inner.value(matrix))


def _give_each(table: Table, choices: list[Any], change: Callable[..., Fit]) -> None:
    """A lone model is repeated, once for each choice."""
    if len(table.fits) == 1 and choices[1:]:
        table.fits, table.names = table.fits * len(choices), []
    are_listed = all(isinstance(fit, Fit) for fit in table.fits)
    if not choices or len(table.fits) % len(choices) or (choices[1:] and not are_listed):
        raise cannot(f"{table.arguments.call.name}()", "it has not one kind of errors for each fit")
    pairs = zip(table.fits, cycle(choices))
    table.fits = [table.change_fits(partial(change, choice=x), fit) for fit, x in pairs]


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
    errors = [errors_of(matrix, scope) for matrix in matrices]
    return Items(tuple(errors), (None,) * len(errors))
