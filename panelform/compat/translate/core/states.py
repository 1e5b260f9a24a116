"""The variables at one point of the Python, to go back to."""

from collections.abc import Callable, Collection
from typing import Any

from panelform.compat.translate.core.scope import Scope
from panelform.compat.translate.core.values import PastLimit
from panelform.compat.translate.flow import merging
from panelform.errors import PanelformError


class Jump(Exception):
    """`next`, `break`, `return` or `stop`, on its way to what it ends."""

    def __init__(self, kind: str, value: Any = ()) -> None:
        self.kind, self.value = kind, value


class State:
    """The variables and settings at one point of the Python, and the block being written."""

    def __init__(self, scope: Scope, scopes: Collection[Scope] = ()) -> None:
        script = self.script = scope.script
        self.scopes = scopes or list(
            dict.fromkeys([*script.scopes, *script.closures, *_chain(scope)])
        )
        self.names = {each: dict(each.names) for each in self.scopes}
        self.settings, self.steps = dict(script.settings), script.steps
        self._n_steps, self._n_forks = len(script.steps), len(script.forks)

    def resume(self) -> None:
        script = self.script
        for scope, names in self.names.items():
            scope.names = dict(names)
        script.settings.clear()
        script.settings |= self.settings
        script.steps, script.holds = self.steps, {}

    def undo(self) -> None:
        """Drop all that was written since."""
        self.resume()
        del self.steps[self._n_steps :], self.script.forks[self._n_forks :]

    def has_written(self) -> bool:
        return any(step.code for step in self.steps[self._n_steps :])

    def find(self, scope: Scope, name: str) -> Any:
        found = (self.names[x].get(name) for x in _chain(scope) if x in self.names)
        return next((value for value in found if value is not None), None)

    def changes(self, other: "State") -> list[tuple[Scope, str]]:
        return [
            (scope, name)
            for scope, names in self.names.items()
            for name in {**names, **other.names[scope]}
            if not merging.is_same(names.get(name), other.names[scope].get(name))
        ]


def tentatively(make: Callable[[], Any], scope: Scope, may_refuse: bool = False) -> Any:
    """Its value, or None if it is not translated in full. Then the attempt leaves no trace.

    If it `may_refuse`, a statement inside it that is not translated does not count.
    """
    script, before = scope.script, State(scope)
    kept = list(script.notes), script.blocked_by, list(script.failures), script.turns
    n_refused = script.n_refused
    try:
        value = make()
        if may_refuse or script.n_refused == n_refused:
            return value
    except PastLimit:
        raise
    except (PanelformError, Jump):
        pass
    before.undo()
    script.notes, script.blocked_by, script.failures, script.turns = kept
    script.n_refused = n_refused
    return None


def _chain(scope: Scope | None) -> list[Scope]:
    return [] if scope is None else [scope, *_chain(scope.parent)]
