"""The learners by name, and the reading of a `learner=` argument."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from panelform.errors import ModelError, did_you_mean
from panelform.learn.dictionary import fit_dictionary, fit_rules
from panelform.learn.hybrid import fit_hybrid
from panelform.learn.linear import fit_lasso, fit_linear, fit_mean, fit_ridge
from panelform.learn.network import fit_network
from panelform.learn.training import Predictor, Training
from panelform.learn.trees import fit_boosting, fit_forest

ON_LEVELS: dict[str, Callable[[Training], Predictor]] = {
    "mean": fit_mean,
    "linear": fit_linear,
    "ridge": fit_ridge,
    "lasso": fit_lasso,
    "forest": fit_forest,
    "boosting": fit_boosting,
    "network": fit_network,
    "dictionary": fit_dictionary,
    "rules": fit_rules,
    "hybrid": fit_hybrid,
}
_STACKS = {"auto": ("mean", "ridge", "dictionary", "rules", "network", "hybrid")}


@dataclass(frozen=True)
class Member:
    """One learner of a stack: a built-in one by name, or the user's `estimator`."""

    name: str
    estimator: Any = None


def read_learner(
    learner: Any, argument: str = "learner=", stacks: Mapping[str, Sequence[str]] = _STACKS
) -> tuple[Member, ...]:
    """The members that a name, an estimator, or a list of them or of (label, estimator) means.

    `stacks` are the names that stand for several built-in learners. Members' names are distinct.
    """
    entries = list(learner) if isinstance(learner, list | tuple) else [learner]
    if not entries:
        raise ModelError(f"{argument} is an empty list; name at least one learner, or 'auto'.")
    found = [member for entry in entries for member in _read_entry(entry, argument, stacks)]
    built_in = {member.name for member in found if member.estimator is None}
    members: dict[str, Member] = {}
    for member in found:
        name, copy = member.name, 1
        while member.estimator is not None and (name in built_in or name in members):
            copy += 1
            name = f"{member.name}_{copy}"
        members[name] = Member(name, member.estimator)
    return tuple(members.values())


def _read_entry(entry: Any, argument: str, stacks: Mapping[str, Sequence[str]]) -> list[Member]:
    names = [*stacks, *ON_LEVELS]
    if isinstance(entry, str):
        if entry not in names:
            raise ModelError(
                f"{argument} names no learner: received {entry!r}.{did_you_mean(entry, names)} "
                f"The names are {', '.join(map(repr, names))}."
            )
        return [Member(name) for name in stacks.get(entry, [entry])]
    label = type(entry).__name__
    if isinstance(entry, tuple) and len(entry) == 2 and isinstance(entry[0], str):
        label, entry = entry
    if isinstance(entry, type):
        raise ModelError(
            f"{argument} received the class {entry.__name__}, which is no learner until it is "
            f"called: pass {entry.__name__}()."
        )
    # Some estimators, such as StackingRegressor, show `predict` only on the class until fitted.
    lacking = [
        name
        for name in ("fit", "predict")
        if not any(callable(getattr(owner, name, None)) for owner in (entry, type(entry)))
    ]
    if lacking:
        raise ModelError(
            f"{argument} must be a learner's name, a scikit-learn estimator or a list of them; "
            f"received an object of type {type(entry).__name__}, which has no "
            f"{' or '.join(lacking)} method."
        )
    return [Member(label, entry)]
