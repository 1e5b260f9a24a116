"""Two ways through the Python, of which the data choose one.

Each way is followed from the same variables, and where they meet, the variables are merged. If
one of them leaves a function or a loop's turn, the other's block stays open for the statements
that follow, and they meet at the end of that function or turn.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

from panelform.compat.r.files.paths import is_absolute
from panelform.compat.translate.core.code import Code
from panelform.compat.translate.core.outdating import without
from panelform.compat.translate.core.scope import Scope, Step, needs_code
from panelform.compat.translate.core.states import Jump, State
from panelform.compat.translate.core.values import (
    Choice,
    Data,
    Fit,
    Gathered,
    Items,
    NotFollowed,
    PastLimit,
    Unknown,
    is_call,
    is_operation,
    spelt,
)
from panelform.compat.translate.flow import merging
from panelform.errors import PanelformError
from panelform.rtext.tree import Call, Name, Node, children

MAX_BLOCKS = 18  # inside one another; Python takes no more than 20 loops
_MAX_SIDES = 4  # of a variable that is kept as a choice among constants
_NOTHING = ("NULL", "NA", "invisible(NULL)", "invisible()")
Flags = dict[str, str]  # from a Python variable to the jump that is due if it is true


@dataclass
class Way:
    state: State
    value: Any = ()
    jump: str = ""
    flags: Flags = field(default_factory=dict)


@dataclass
class Fork:
    """`condition` is a Python variable. With none, `doubt` says why the way is not known."""

    before: State
    condition: str = ""
    doubt: str = ""
    is_loop: bool = False
    statement: Node | None = None  # that is written on both ways
    left: dict[int, Way] = field(default_factory=dict)  # the way that has left, by its side


def open_block(fork: Fork) -> None:
    forks = fork.before.script.forks
    fork.before.script.spend(sum(map(len, fork.before.names.values())) // 20)
    if sum(bool(x.condition) for x in forks) >= MAX_BLOCKS:
        raise NotFollowed(f"Cannot translate conditions on the data more than {MAX_BLOCKS} deep.")
    forks.append(fork)


def either(
    condition: str,
    ways: list[Callable[[], Any]],
    scope: Scope,
    ends: str = "",
    statement: Node | None = None,
) -> Any:
    """The value of an `if` on a Python variable. It `ends` a function or a turn, or nothing."""
    fork, blocks = Fork(State(scope), condition, statement=statement), (list[Step](), list[Step]())
    fork.before.steps.append(Step(condition, role="if", blocks=blocks))
    found = []
    try:
        for side, (way, block) in enumerate(zip(ways, blocks, strict=True)):
            fork.before.resume()
            scope.script.steps = block
            for each in fork.before.scopes:
                each.names = {k: _decided(x, condition, side) for k, x in each.names.items()}
                each.names = {k: x for k, x in each.names.items() if x is not None}
            found.append(follow(way, fork, scope, ends))
        flags = {flag: kind for way in found for flag, kind in way.flags.items()}
        _lower(flags, found)
        return leave_by(flags, meet(fork, found, scope), scope)
    except PanelformError:
        fork.before.undo()
        raise


def doubt(statement: Node, reason: str, scope: Scope) -> None:
    """What is not translated may have left. Then what follows it changes nothing for certain."""
    leaving = list(jumps_in(statement))
    gives_nothing = all(str(x) in _NOTHING for node in leaving for x in children(node))
    if leaving:
        scope.note("The lines that follow are run even where R would leave at this point.")
    for kind in ("return", "break", "next"):
        if any(node.name == kind for node in leaving):
            state = State(scope)
            way = Way(state, () if gives_nothing else Unknown(reason), kind)
            open_block(Fork(state, doubt=reason, left={0: way}))


def jumps_in(node: Node, in_loop: bool = False) -> Iterator[Call | Name]:
    """Where it may leave the loop or the function around it."""
    if is_call(node, "return") or (node in (Name("next"), Name("break")) and not in_loop):
        yield node
    elif not is_call(node, "function") and not is_operation(node, "~"):
        in_loop = in_loop or any(is_operation(node, word) for word in ("for", "while", "repeat"))
        for child in children(node):
            yield from jumps_in(child, in_loop)


def mark_tails(node: Node, kind: str, scope: Scope) -> None:
    """Note the statements after which a function ("return") or a turn ("next") is over anyway."""
    scope.script.tails[id(node)] = (node, kind)
    last = node.operands[-1:] if is_operation(node, "{") else ()
    for tail in node.operands[1:] if is_operation(node, "if") else last:
        mark_tails(tail, kind, scope)


def ended_by(node: Node, scope: Scope) -> str:
    return scope.script.tails.get(id(node), (node, ""))[1]


def _decided(value: Any, condition: str, side: int) -> Any:
    if not isinstance(value, Choice):
        return value
    if value.condition == condition:
        return _decided(value.sides[side], condition, side)
    return replace(value, sides=tuple(_decided(x, condition, side) for x in value.sides))


def follow(way: Callable[[], Any], fork: Fork, scope: Scope, ends: str = "") -> Way:
    """One way to its end, with every block that it opens closed again."""
    script = scope.script
    open_block(fork)
    start = len(script.forks)
    try:
        value, jump = _ended(way, [ends], scope)
        value, jump, flags = _closed(value, jump, None, start, scope)
    finally:
        del script.forks[start - 1 :]
    return Way(State(scope, fork.before.scopes), value, jump, flags)


def until(kinds: list[str], way: Callable[[], Any], scope: Scope) -> Any:
    """The value of a function, a loop or a turn, which jumps of these kinds end."""
    value, jump = _ended(way, kinds, scope)
    if jump:
        raise Jump(jump, value)
    return value


def _ended(way: Callable[[], Any], kinds: list[str], scope: Scope) -> tuple[Any, str]:
    start = len(scope.script.forks)
    try:
        value, jump = way(), ""
    except Jump as caught:
        value, jump = caught.value, "" if caught.kind in kinds else caught.kind
    except PanelformError as error:
        if not isinstance(error, PastLimit):
            _closed(Unknown("a statement that is not translated"), "", kinds, start, scope)
        raise
    value, jump, flags = _closed(value, jump, kinds, start, scope)
    try:
        return leave_by(flags, value, scope), jump
    except Jump as caught:
        return caught.value, caught.kind


def _closed(
    value: Any, jump: str, kinds: list[str] | None, start: int, scope: Scope
) -> tuple[Any, str, Flags]:
    """Meet the ways that have left by jumps of these kinds, or with None all of them.

    One that has left by another jump goes along under a flag, to leave again afterwards.
    """
    forks, flags = scope.script.forks, Flags()
    while any(not kinds or x.jump in kinds for fork in forks[start:] for x in fork.left.values()):
        fork = forks.pop()
        ((side, left),) = fork.left.items()
        ways = [Way(State(scope, fork.before.scopes), value, jump)]
        is_over = left.jump in (kinds or ())
        ways.insert(side, replace(left, jump="") if is_over else _flagged(left, fork, flags, scope))
        _lower(flags, ways)
        try:
            value, jump = meet(fork, ways, scope), ""
        except Jump as caught:
            value, jump = caught.value, caught.kind
    return value, jump, flags


def _flagged(way: Way, fork: Fork, flags: Flags, scope: Scope) -> Way:
    if not fork.condition:
        raise NotFollowed(f"Cannot translate this {way.jump}: it depends on {fork.doubt}.")
    script, flag = scope.script, scope.script.fresh(f"will_{way.jump}")
    way.state.resume()
    root, value = script.scopes[0], way.value
    with scope.apart():
        value = root.hold(script.fresh("value"), value) if needs_code(value) else value
    root.names |= {flag: (True,), f" {flag}": value}
    flags[flag] = way.jump
    return Way(State(scope, way.state.scopes), None)


def _lower(flags: Flags, ways: list[Way]) -> None:
    for way in ways:
        names = way.state.names[way.state.script.scopes[0]]
        names |= {flag: (False,) for flag in flags if flag not in names}


def leave_by(flags: Flags, value: Any, scope: Scope) -> Any:
    """Jump on each way that has a flag raised, and go on with the value on the other."""

    root = scope.script.scopes[0]

    def jump(flag: str) -> None:
        carried = root.names.get(f" {flag}", ())
        root.names = {k: x for k, x in root.names.items() if k.strip() not in flags}
        raise Jump(flags[flag], carried)

    for flag in flags:
        is_raised = root.names.pop(flag, (False,))
        if is_raised == (True,):
            jump(flag)
        elif is_raised != (False,):
            value = either(flag, [partial(jump, flag), partial(lambda kept: kept, value)], scope)
        root.names.pop(f" {flag}", None)
    return value


def meet(fork: Fork, ways: list[Way], scope: Scope) -> Any:
    """Go on after both ways, or inside the one that has not left."""
    script, going = scope.script, [way for way in ways if way.jump != "stop"] or ways[:1]
    if len({way.jump for way in going}) > 1:
        stays = min(ways, key=lambda way: ["", "next", "break", "return", "caught"].index(way.jump))
        side = 1 - ways.index(stays)
        stays.state.resume()
        open_block(replace(fork, statement=None, left={side: ways[side]}))
        value = stays.value
    else:
        stays = going[0]
        stays.state.resume()
        value = _merged(fork, ways, scope) if going[1:] else stays.value
        script.steps = fork.before.steps
    if stays.jump:
        raise Jump(stays.jump, value)
    return value


def _merged(fork: Fork, ways: list[Way], scope: Scope) -> Any:
    result = Scope(scope.script)  # its one name is the value
    scopes, states = [*fork.before.scopes, result], []
    scope.script.closures.append(result)
    for way in ways:
        way.state.resume()
        result.names = {"value": way.value}
        states.append(State(scope, scopes))
    likes, is_in_loop = {}, any(x.is_loop for x in scope.script.forks)
    for home, name in states[0].changes(states[1]) if fork.condition else ():
        sides = [state.find(home, name) for state in states]
        is_frame = any(isinstance(x, Data) for x in sides)
        likes[home, name] = _like(
            *(merging.as_frame(x, home, name) if is_frame else x for x in sides)
        )
    for side, state in enumerate(states):
        state.resume()
        for (home, name), like in likes.items():
            if like is not None:
                merging.store(home, name, like)
            elif isinstance(value := home.names.get(name), Data | Fit) and home is result:
                home.names[name] = home.hold(home.python(name), value)  # to be made just once
            elif is_in_loop and value is not None and states[1 - side].find(home, name) is None:
                _keep_through_turns(home, name)
        states[side] = State(scope, scopes)
    for home, name in states[0].changes(states[1]):
        one, other = (state.find(home, name) for state in states)
        home.names[name] = _chosen(fork, name, one, other, home is result)
    scope.script.closures.remove(result)
    scope.script.settings |= merged_settings(states[0].settings, states[1].settings)
    scope.script.holds = {}
    return result.names.get("value")


def _keep_through_turns(home: Scope, name: str) -> None:
    """What only some turns assign must not rest on a variable that the others change."""
    value, own = home.names[name], home.python(name)
    if needs_code(value) and own not in (spelt(value), getattr(value, "held", "")):
        value = home.hold(own, value)
    for variable in sorted(home.script.marked - {own}):
        value = without(value, variable, is_marked=True)
    home.names[name] = value


def _like(one: Any, other: Any) -> Any:
    """What both are kept as in one variable; None where a choice between them says more."""
    leaves = [*merging.leaves_of(one), *merging.leaves_of(other)]
    are_numbers = (isinstance(x, tuple) and x and str not in map(type, x) for x in leaves)
    are_words = not any(are_numbers) and not any(map(needs_code, leaves))
    if None in leaves or (are_words and len(leaves) <= _MAX_SIDES):
        return None
    return merging.common(one, other)


def _chosen(fork: Fork, name: str, one: Any, other: Any, is_result: bool) -> Any:
    if one is None or other is None:  # R stops where it uses a name that it lacks, as Python does
        value = other if one is None else one
        fork.before.script.uncertain.add(name)
        return Unknown(fork.doubt) if fork.doubt and not isinstance(value, Fit) else value
    unknown = [x for x in (one, other) if type(x) is Unknown]
    if unknown:
        return unknown[0]
    if fork.doubt:  # a fit is right in itself, whether or not R gets as far as making it
        fits = [x for x in (one, other) if x != () and is_result]
        return fits[0] if len(fits) == 1 and _is_fitted(fits[0]) else Unknown(fork.doubt)
    reason = f"{name}, which the data decide"
    if len(merging.leaves_of(one) + merging.leaves_of(other)) > 2 * _MAX_SIDES:
        return Unknown(reason)
    fork.before.script.has_choices = True
    return Choice(reason, None, Code(fork.condition), (one, other))


def _is_fitted(value: Any) -> bool:
    if isinstance(value, Items):
        return any(map(_is_fitted, value.values)) and all(value.names)
    return isinstance(value, Fit) or (isinstance(value, Gathered) and value.kind == "fits")


def merged_settings(one: dict[str, Any], other: dict[str, Any]) -> dict[str, Any]:
    """What is lost on either way is lost; any other setting of R's must be the same."""
    merged = other | one
    folders = [x.get("working folder", ".") for x in (one, other)]
    if is_absolute(folders[0]) != is_absolute(folders[1]):  # another machine's, which is not here
        own = {"working folder": min(folders, key=is_absolute)}
        return merged_settings(one | own, other | own)
    for key in merged:
        is_shared = key.startswith("lost") or key == "packages"
        if not is_shared and not merging.is_same(one.get(key), other.get(key)):
            raise NotFollowed("Cannot translate a setting that depends on the data.")
    return merged
