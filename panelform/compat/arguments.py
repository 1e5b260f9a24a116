"""R's ways with arguments: dotted names, and choices that may be abbreviated."""

import functools
import inspect
from collections.abc import Callable, Sequence
from typing import Any, TypeVar, cast

from panelform.errors import ModelError, check_choice, did_you_mean

Function = TypeVar("Function", bound=Callable[..., Any])


def r_arguments(function: Function) -> Function:
    """Read `random.method` as `random_method`, and word the error for a call that does not fit."""
    signature = inspect.signature(function)
    known = [name for name, p in signature.parameters.items() if p.kind is not p.VAR_KEYWORD]
    is_open = len(known) < len(signature.parameters)

    @functools.wraps(function)
    def checked(*values: Any, **named: Any) -> Any:
        named = {name.strip(".").replace(".", "_"): value for name, value in named.items()}
        if not is_open:
            refuse_unknown(function.__name__, named, known)
        try:
            signature.bind(*values, **named)
        except TypeError as error:
            raise ModelError(f"{function.__name__}({', '.join(known)}): {error}.") from None
        return function(*values, **named)

    return cast(Function, checked)


def refuse_unknown(function: str, given: Any, known: Sequence[str]) -> None:
    for name in given:
        if name not in known:
            hint = did_you_mean(name, known) or f" It takes {', '.join(known)}."
            raise ModelError(f"{function}() has no argument {name}=.{hint}")


def by_position(function: str, values: Sequence[Any], **named: Any) -> list[Any]:
    """R hands unnamed values to those of its arguments that were not given by name."""
    unnamed = iter(values)
    filled = [next(unnamed, None) if value is None else value for value in named.values()]
    if list(unnamed):
        raise ModelError(f"{function}() takes only {', '.join(named)} by position.")
    return filled


def choose(argument: str, value: object, choices: Sequence[str]) -> str:
    """R's `match.arg`: None is the first choice, and an unambiguous beginning is enough."""
    if value is None:
        return choices[0]
    if isinstance(value, str) and value not in choices:
        begun = [choice for choice in choices if value and choice.startswith(value)]
        value = begun[0] if len(begun) == 1 else value
    check_choice(argument, value, choices)
    return str(value)
