"""Loops: unrolled over what the text spells out, and otherwise a `for` in the Python."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, cast

from panelform.compat.translate.core.code import R, called, names_used
from panelform.compat.translate.core.nodes import call, literal, member_name
from panelform.compat.translate.core.scope import (
    MAX_TURNS,
    Scope,
    Step,
    attempt,
    held_in,
    needs_code,
)
from panelform.compat.translate.core.states import State, tentatively
from panelform.compat.translate.core.values import (
    Computed,
    Data,
    Gathered,
    Items,
    NotFollowed,
    One,
    PastLimit,
    Unknown,
    cannot,
    is_call,
    is_operation,
    unbracketed,
)
from panelform.compat.translate.data import row_loops
from panelform.compat.translate.data.shapes import assigned_in, is_assignment
from panelform.compat.translate.flow import constants, forks, lists, merging
from panelform.compat.translate.flow.conditions import truth
from panelform.compat.translate.flow.control import calls_model
from panelform.errors import PanelformError
from panelform.rtext.tree import Call, Literal, Node, Operation, children, walk

MAX_LOOPS = 5  # over the data, inside one another; each multiplies the passes over its body
_MAX_PASSES = 6  # over a loop's body, until what is known at its start no longer changes
_MAX_RANGE = 100_000  # values; a longer one cannot even be made
Likes = dict[tuple[Scope, str], Any]


def loop(node: Operation, scope: Scope, shows: bool = False) -> tuple[()]:
    variable, values, body = node.operands
    name = str(variable).strip("`")
    if steps := row_loops.as_columns(node, scope):
        scope.value(Operation("{", tuple(steps)))
        scope.names[name] = Unknown("the counter of a loop over rows")
        return ()
    sequence = tentatively(partial(sequence_of, values, scope), scope)
    is_short = (
        isinstance(sequence, tuple | Items) and len(constants.elements(sequence)) <= MAX_TURNS
    )
    as_one_step = partial(_as_one_step, node, scope)
    if not (is_short or _fills_list(body, scope)) and tentatively(as_one_step, scope) == ():
        return ()
    sequence = sequence_of(values, scope) if sequence is None else sequence
    run = partial(scope.script.run, body, scope)
    forks.mark_tails(body, "next", scope)
    if isinstance(sequence, Gathered):
        if _sets_cells(variable, body, scope):
            raise cannot(f"the loop over {values}", "it sets a frame's cells one by one")
        repeated({name: sequence.item}, sequence.code, run, scope)
        return ()
    items = constants.elements(sequence)
    scope.script.turn(len(items))

    def turns() -> None:
        with scope.watching() as watch:
            watch.names = {f" {k}": item for k, item in enumerate(items) if needs_code(item)}
            for place, item in enumerate(items):
                scope.names[name] = watch.names.get(f" {place}", item)
                forks.until(["next"], run, scope)

    forks.until(["break"], turns, scope)
    return ()


def _as_one_step(node: Operation, scope: Scope) -> tuple[()]:
    frames = [name for name in assigned_in(node) if isinstance(scope.find(name), Data)]
    row_loops.at_run_time(node, scope)
    if not all(isinstance(scope.find(name), Data) for name in frames):
        raise NotFollowed("Cannot translate this loop as one step: its frames would be lost.")
    return ()


def _parts_assigned(body: Node) -> Iterator[tuple[str, Node]]:
    """Each target such as d$x[i], with the name of its variable."""
    for step in filter(is_assignment, walk(body)):
        target = root = children(step)[0]
        while children(root):
            root = children(root)[0]
        if root is not target:
            yield member_name(root), target


def _fills_list(body: Node, scope: Scope) -> bool:
    return any(isinstance(scope.find(name), Items | Gathered) for name, _ in _parts_assigned(body))


def _sets_cells(counter: Node, body: Node, scope: Scope) -> bool:
    """Whether it is a data step that would copy a frame for each of its rows."""
    return not calls_model(body, scope) and any(
        isinstance(scope.find(name), Data | None)
        and getattr(target, "bracket", "") == "["
        and any(counter in walk(rows) for _, rows in cast(Call, target).arguments[:1])
        for name, target in _parts_assigned(body)
    )


def loop_while(node: Operation, scope: Scope, shows: bool = False) -> tuple[()]:
    """`while` and `repeat`, for as long as the text decides each turn."""
    *test, body = node.operands
    forks.mark_tails(body, "next", scope)
    n_forks = len(scope.script.forks)

    def turns() -> None:
        while (holds := truth(test[0], scope) if test else True) or scope.script.blocked_by:
            if holds is not True or scope.script.blocked_by or scope.script.forks[n_forks:]:
                raise cannot(f"this {node.operator}", "the text does not decide when it ends")
            scope.script.turn()
            forks.until(["next"], partial(scope.script.run, body, scope), scope)

    forks.until(["break"], turns, scope)
    return ()


def sequence_of(node: Node, scope: Scope) -> tuple[Any, ...] | Items | Gathered:
    """What a loop or a map goes over."""
    ends = [x.value for x in children(node) if isinstance(x, Literal) and type(x.value) is float]
    if is_operation(node, ":") and len(ends) == 2 and abs(ends[1] - ends[0]) >= _MAX_RANGE:
        raise cannot(f"the loop over {node}", f"it passes the limit of {_MAX_RANGE:,} values")
    count = _count(unbracketed(node), scope)
    value = None if count else lists.cells_of(node, scope) or scope.value(node)
    if scope.script.blocked_by:
        raise cannot(f"the loop over {node}", f"it depends on {scope.script.blocked_by}")
    if count is not None:
        if is_operation(unbracketed(node), ":"):
            scope.note("Where n is 0, a loop over 1:n makes no turn here; R's takes 1 and then 0.")
        return merging.gathered(f"range(1, {count} + 1)", One(merging.NOWHERE, "number"))
    if is_operation(unbracketed(node), ":") and isinstance(value, Computed):
        return merging.gathered(lists.of_vector(value).code, One(merging.NOWHERE, "number"))
    return as_sequence(value, node)


def as_sequence(value: Any, node: Node) -> tuple[Any, ...] | Items | Gathered:
    if isinstance(value, tuple | Items | Gathered):
        return lists.opened(value)
    if isinstance(value, Computed) and value.kind in ("vector", "number"):
        return lists.of_vector(value)
    if isinstance(value, Computed) and value.kind == "fits" and value.fit:
        return merging.gathered(
            called(f"{R}.List", value.code), merging.typical(value.fit, None), may_have_names=True
        )
    raise cannot(f"the loop over {node}", "its values are not spelt out in the text")


def _count(node: Node, scope: Scope) -> str | None:
    """The Python for the n of 1:n, seq_len(n) or seq_along(x), if the data decide it."""
    if is_operation(node, ":", 2) and node.operands[0] == literal((1,)):
        count = node.operands[1]
    elif is_call(node, "seq_len", "seq_along") and len(node.values) == 1:
        count = node.values[0] if node.name == "seq_len" else call("length", node.values[0])
    else:
        return None
    value = attempt(count, scope)
    if not isinstance(value, Computed):
        return None
    return value.code if value.code.startswith("len(") else f"int({value.code})"


def repeated(targets: dict[str, Any], over: str, turn: Callable[[], Any], scope: Scope) -> None:
    """Write a `for`. Each target is a name in `scope`, with what its values are like.

    With no target it is the block of a `try`, which may be left at any statement.

    A turn starts from what the last one left, so the body is read again and again, with less
    taken for granted each time, until it leaves the variables as it found them.
    """
    script = scope.script
    if sum(fork.is_loop for fork in script.forks) >= MAX_LOOPS:
        raise PastLimit(f"Its loops over the data nest more than the limit of {MAX_LOOPS} deep.")
    entry, likes, n_turns = State(scope), Likes(), script.turns
    try:
        for _ in range(_MAX_PASSES):
            entry.undo()
            script.turns, n_uncertain = n_turns, len(script.uncertain)
            flags = _written_once(targets, over, turn, likes, scope)
            may_exist = len(script.uncertain) > n_uncertain and "exists" in script.functions
            if flags is not None and not may_exist:
                script.steps, script.holds = entry.steps, {}
                script.steps[-1:-1] = [Step("False", flag, role="temporary") for flag in flags]
                forks.leave_by({k: x for k, x in flags.items() if x != "break"}, (), scope)
                return
        raise NotFollowed("Cannot translate this loop: its turns change what its names stand for.")
    except PanelformError:
        entry.undo()
        raise


def _written_once(
    targets: dict[str, Any], over: str, turn: Callable[[], Any], likes: Likes, scope: Scope
) -> forks.Flags | None:
    """With the variables in `likes` carried from turn to turn. None if more have to be."""
    script, body = scope.script, list[Step]()
    if targets and not names_used(over).isdisjoint(home.python(name) for home, name in likes):
        script.steps.append(Step(over, over := script.fresh("values"), is_local=True))
    _carry(likes)
    variables = {name: scope.python(name) for name in targets}
    script.steps.append(Step(over, ", ".join(variables.values()), role="for", blocks=(body,)))
    script.steps, script.holds = body, {}
    for name, like in targets.items():
        script.outdate(variables[name])
        scope.names[name] = held_in(merging.UNLIKE if like is None else like, variables[name])
    start = State(scope)
    way = forks.follow(
        turn, forks.Fork(start, over, is_loop=bool(targets)), scope, "next" if targets else ""
    )
    root = script.scopes[0]
    if way.jump or any(isinstance(root.names.get(flag), tuple) for flag in way.flags):
        raise NotFollowed("Cannot translate a loop that ends in its first turn.")
    if way.flags and not targets:
        raise NotFollowed("Cannot translate a way out of this block.")
    forks.merged_settings(start.settings, way.state.settings)
    own = {(scope, name) for name in targets} | {(root, f" {flag}") for flag in way.flags}
    if any(key.startswith("lost") and key not in start.settings for key in script.settings):
        raise NotFollowed("Cannot translate a loop that changes R's settings.")
    if _widen(likes, start, way.state, own):
        return None
    _carry(likes)
    body += [Step(flag, role="if", blocks=([Step("break")], [])) for flag in way.flags]
    return None if _widen(likes, start, State(scope, start.scopes), own) else way.flags


def _carry(likes: Likes) -> None:
    for (home, name), like in likes.items():
        value = home.find(name)
        if isinstance(like, Unknown):
            home.names[name] = like
        elif (merging.as_frame(value, home, name) if isinstance(like, Data) else value) is None:
            home.names[name] = held_in(like, home.python(name))  # the first turn makes it
        else:
            merging.store(home, name, like)


def _widen(likes: Likes, start: State, end: State, own: set[tuple[Scope, str]]) -> bool:
    """Take in what a turn has changed. Whether that is anything new."""
    is_new = False
    for home, name in start.changes(end):
        script, first, last = home.script, start.find(home, name), end.find(home, name)
        if (home, name) in own or type(first) is Unknown or last is None:
            continue
        if first is None:
            script.uncertain.add(name)
            if not isinstance(last, Data | Gathered | Unknown):
                continue  # a turn that used it before making it would not be translated
        known = merging.as_frame(first, home, name) if isinstance(last, Data) else first
        like = merging.common(last if first is None else known, last)
        if like is None:
            like = last if type(last) is Unknown else Unknown(f"{name}, which a loop changes")
        held = like if isinstance(like, Unknown) else held_in(like, home.python(name))
        if (home, name) not in likes or not merging.is_same(held, first):
            likes[home, name], is_new = like, True
    return is_new
