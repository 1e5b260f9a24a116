"""tryCatch() and try().

An error in the Python is not known to be one in R too. So it is caught only in a loop over the
data, where one small group should not cost the others, and there it is always printed.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

from panelform.compat.translate.core.code import Code
from panelform.compat.translate.core.nodes import call
from panelform.compat.translate.core.scope import Handler, Scope, Step
from panelform.compat.translate.core.states import tentatively
from panelform.compat.translate.core.values import Function, Items, One, cannot
from panelform.compat.translate.flow import forks, loops
from panelform.compat.translate.flow.control import call_on, calls_model
from panelform.compat.translate.flow.kinds import FAILURE
from panelform.rtext.tree import Call, Name, Operation


def _try_catch(node: Call, scope: Scope) -> Any:
    script, given = scope.script, dict(node.arguments)
    body = given.get("expr") or next(
        (x for key, x in node.arguments if x and not key), Name("NULL")
    )
    handler = given.get("error")

    def handled(message: Any) -> Any:
        outer, script.handlers = script.handlers, script.handlers[:n_outer]
        try:
            error = Items((message if isinstance(message, One) else (message,),), ("message",))
            if handler is None:
                return () if isinstance(message, One) else FAILURE
            return call_on(handler, [(None, error)], scope)
        finally:
            script.handlers = outer

    def attempt() -> Any:
        script.handlers = [*script.handlers, handled]
        try:
            return forks.until(["caught"], partial(script.run, body, scope), scope)
        finally:
            script.handlers = script.handlers[:n_outer]

    n_outer, value = len(script.handlers), None
    if handler is None and node.name != "try":
        value = scope.value(body)
    elif (
        any(x.is_loop for x in script.forks)
        and calls_model(body, scope)
        and not any(forks.jumps_in(body))
    ):
        value = tentatively(partial(_caught, attempt, handled, scope), scope, may_refuse=True)
    if value is None:
        value = attempt()
        if calls_model(body, scope):
            scope.note("If this fit fails the Python stops, where R catches the error and goes on.")
    for kind in given.keys() & {"warning", "message", "condition"}:
        scope.note(f"R leaves tryCatch() for its handler at a {kind}; the Python goes on.")
    with scope.watching() as watch:
        watch.names[" value"] = value
        if last := given.get("finally"):
            script.run(last, scope)
        return watch.names[" value"]


def _caught(attempt: Callable[[], Any], handled: Callable[[Any], Any], scope: Scope) -> Any:
    """The body in a Python `try`, and then the handler under an `if`."""
    script = scope.script
    error, failure = script.fresh("error"), script.fresh("failure")
    with scope.watching() as inner:
        inner.variables[" value"] = script.fresh("value")

        def body() -> None:
            value = attempt()
            with inner.apart():
                inner.bind(" value", value)

        script.steps.append(Step("None", failure))
        loops.repeated({}, f"pf.PanelformError as {error}", body, inner)
        on_error = [Step(error, failure), Step(failure, role="shown")]
        script.steps[-1] = replace(
            last := script.steps[-1], role="try", blocks=(*last.blocks, on_error)
        )
        message = One(Code(f"str({failure})"))
        return forks.either(
            failure, [partial(handled, message), lambda: inner.names[" value"]], scope
        )


def _possibly(node: Call, scope: Scope) -> Function:
    """purrr's, as a function that calls the first inside tryCatch()."""
    otherwise = dict(node.arguments).get("otherwise") or [*node.values[1:2], Name("NULL")][0]
    if node.values[0] is otherwise or isinstance(node.values[0], Operation):
        raise cannot(node, "give it a function")
    handler = Call(Name("function"), (("e", None), (None, otherwise)))
    body = call("tryCatch", Call(node.values[0], ((None, Name("...")),)), error=handler)
    return Function(Call(Name("function"), (("...", None), (None, body))), scope)


HANDLERS: dict[str, Handler] = {
    **dict.fromkeys(["tryCatch", "try"], _try_catch),
    "possibly": _possibly,
    "conditionMessage": lambda node, scope: scope.value(
        Operation("$", (node.values[0], Name("message")))
    ),
}
