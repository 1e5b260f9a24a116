"""The steps as a script: without those that nothing uses, and with the notes as comments."""

import textwrap
from collections.abc import Iterator
from dataclasses import replace

from panelform.compat.translate.core.code import R, broken, names_used, negated
from panelform.compat.translate.core.scope import Script, Step

_WIDTH = 96
_LONGEST = 112


def comments(between: str) -> list[Step]:
    """The R comments that stand between two statements."""
    lines = (line.strip().lstrip(";").strip() for line in between.split("\n"))
    texts = (
        line.lstrip("#'").strip("#-= ") for line in lines if line[:1] == "#" and line[:2] != "#|"
    )
    return [Step(f"# {_one_line(text)}", role="comment") for text in texts if text]


def has_code(script: Script) -> bool:
    kept = _used(script.steps, ("temporary",), set())
    return any(step.code and step.role != "comment" for step in kept)


def written(script: Script) -> tuple[str, str, tuple[str, ...]]:
    """The whole text, its statements alone, and its notes."""
    steps = _used(script.steps, ("temporary", "view"), set())
    lone = _lone_fit(steps, script)
    steps = (
        [lone, *(Step("", notes=step.notes) for step in steps)]
        if lone
        else _used(script.steps, ("temporary",), set())
    )
    live = [step for step in steps if _is_live(step)]
    used = {x for step in all_steps(live) if _is_live(step) for x in names_used(step.code)}
    if not lone and (wanted := [x for x in script.undefined if x in used]):
        note = f"The text does not make {', '.join(wanted)}: supply each as a DataFrame."
        steps = [Step("", notes=[note]), *steps]
    notes: dict[str, None] = {}
    lines = [*([] if lone else ["import panelform as pf", ""]), *_lines(steps, notes)]
    # The last fit is left bare in `code`, so that it is the value of a notebook's cell.
    if live and live[-1].role == "shown fit":
        live[-1] = replace(live[-1], role="fit")
    return "\n".join(lines), "\n".join(_lines(live, None)), tuple(notes)


def all_steps(steps: list[Step]) -> Iterator[Step]:
    for step in steps:
        yield step
        for block in step.blocks:
            yield from all_steps(block)


def _is_live(step: Step) -> bool:
    return bool(step.code) and step.role != "comment" and not step.blocked_by


def _lines(steps: list[Step], notes: dict[str, None] | None) -> list[str]:
    """`notes` gains those that are told; with None, there are no comments at all."""
    lines: list[str] = []
    for place, step in enumerate(steps):
        if notes is None and not _is_live(step):
            continue
        told = step.notes
        if step.blocks:
            lines += _compound(step, notes)
        elif step.blocked_by and step.code:
            told = [f"Left as a comment, since it depends on {step.blocked_by}."]
            lines += [f"# {line}" for line in _statement(step).split("\n")]
        elif step.code:
            text = _statement(step, notes is not None)
            starts_part = step.role == "comment" and place and steps[place - 1].role != "comment"
            lines += [*([""] if starts_part else []), *text.split("\n")]
        for note in map(_one_line, told):
            if notes is not None and (note not in notes or step.blocked_by):
                notes[note] = None
                lines += textwrap.wrap(note, _WIDTH, initial_indent="# ", subsequent_indent="#   ")
    return lines


def _compound(step: Step, notes: dict[str, None] | None) -> list[str]:
    blocks = list(step.blocks)
    if step.role == "for":
        heads = [f"for {step.name} in {step.code}:"]
    elif step.role == "try":
        heads = ["try:", f"except {step.code}:"]
    elif any(map(_is_live, blocks[0])):
        heads = [f"if {step.code}:", "else:"]
    else:
        heads, blocks = [f"if {negated(step.code)}:", "else:"], blocks[::-1]
    lines = []
    for head, block in zip(heads, blocks, strict=True):
        inner, is_live = _lines(block, notes), any(map(_is_live, block))
        if head == "else:" and not is_live:
            lines += inner
        elif head == "else:" and [x.role for x in block] == ["if"] and inner[0].startswith("if "):
            lines += [f"el{inner[0]}", *inner[1:]]
        else:
            lines += [
                head,
                *(f"    {x}".rstrip() for x in [*inner, *([] if is_live else ["pass"])]),
            ]
    return lines


def _statement(step: Step, is_for_reading: bool = True) -> str:
    """A long one is broken if it holds a step of R's, and in the whole text if it is very long."""
    is_too_long = is_for_reading and len(step.name + step.code) > _LONGEST
    may_break = (is_too_long or f"{R}." in step.code[1:]) and "\n" not in step.code
    if step.name:
        width = _WIDTH - len(step.name)
        return f"{step.name} = {broken(step.code, width=width) if may_break else step.code}"
    if not step.role.startswith("shown"):
        return step.code
    return broken(f"print({step.code})") if may_break else f"print({step.code})"


def _used(steps: list[Step], optional: tuple[str, ...], needed: set[str]) -> list[Step]:
    """`needed` has the names used after the steps, and is left with those used from their start.

    A variable that is only copied to another on the next line is left out too.
    """
    kept: list[Step] = []
    needed_later = set(needed)  # than the step kept last
    for step in reversed(steps):
        if step.role in optional and step.name.isidentifier() and step.name not in needed:
            kept += [Step("", notes=step.notes)] if step.notes else []
            continue
        following = kept[-1] if kept else None
        is_copy = following and following.name and _is_live(following) and not following.blocks
        if (
            following
            and is_copy
            and following.code not in needed_later
            and _ends_in(step, following.code)
        ):
            step = _assigning(step, kept.pop())
            needed.clear()
            needed |= needed_later
        if step.blocks:
            step = replace(step, blocks=_used_blocks(step, optional, needed))
            inside = [x for block in step.blocks for x in block]
            if not any(map(_is_live, inside)):
                kept += [*reversed(inside), *([Step("", notes=step.notes)] if step.notes else [])]
                needed_later = set(needed)
                continue
        following = kept[-1] if kept else None
        if (
            following
            and step.is_local
            and following.code == step.name
            and step.name not in needed_later
            and following.blocked_by == step.blocked_by
        ):
            needed.discard(step.name)
            kept[-1] = step = replace(following, code=step.code, notes=step.notes + following.notes)
        else:
            kept.append(step)
            needed_later = set(needed)
        if step.code and step.role != "comment":
            needed -= set() if step.blocked_by or step.blocks else {step.name}
            is_part = not step.name.isidentifier() and not step.blocks
            needed |= names_used(step.code) | (names_used(step.name) if is_part else set())
    return kept[::-1]


def _ends_in(step: Step, variable: str) -> bool:
    """Whether it is an `if` whose blocks end by assigning a variable of its own, and do no more."""
    ends = [block[-1] for block in step.blocks if block]
    is_own = all(x.name == variable and x.is_local and _is_live(x) for x in ends)
    others = (x for x in all_steps([step]) if not any(x is end for end in ends))
    is_unused = not any(variable in (x.name, *names_used(x.code)) for x in others)
    return step.role == "if" and len(ends) == 2 and is_own and is_unused


def _assigning(step: Step, copy: Step) -> Step:
    """The `if` with each block's last value assigned as `copy` assigns it."""
    ends = [replace(copy, code=block[-1].code, notes=block[-1].notes) for block in step.blocks]
    blocks = tuple([*block[:-1], end] for block, end in zip(step.blocks, ends, strict=True))
    return replace(step, blocks=blocks, notes=step.notes + copy.notes)


def _used_blocks(step: Step, optional: tuple[str, ...], needed: set[str]) -> tuple[list[Step], ...]:
    """What a loop's body needs at its start, it needs at its end too."""
    while True:
        at_starts = [set(needed) for _ in step.blocks]
        pairs = zip(step.blocks, at_starts, strict=True)
        blocks = tuple(_used(block, optional, names) for block, names in pairs)
        at_start = set().union(*at_starts)
        if step.role == "if":
            needed.clear()
        is_settled = step.role == "if" or at_start <= needed
        needed |= at_start
        if is_settled:
            return blocks


def _lone_fit(steps: list[Step], script: Script) -> Step | None:
    """One fit, with nothing else to do, is a bare expression."""
    first, *others = [step for step in steps if step.code and step.role != "comment"] or [Step("")]
    is_alone = all(step.role == "shown fit" and step.code == first.name for step in others)
    if first.role not in ("fit", "shown fit") or first.blocked_by or not is_alone:
        return None
    return None if first.name and script.failures else Step(first.code)


def _one_line(text: str) -> str:
    return " ".join("".join(c if c.isprintable() else " " for c in text).split())
