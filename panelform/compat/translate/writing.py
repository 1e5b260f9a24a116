"""The steps as a script: without those that nothing uses, and with the notes as comments."""

import textwrap
from dataclasses import replace

from panelform.compat.translate.code import names_used
from panelform.compat.translate.scope import Script, Step

_WIDTH = 96


def comments(between: str) -> list[Step]:
    """The R comments that stand between two statements."""
    lines = (line.strip().lstrip(";").strip() for line in between.split("\n"))
    texts = (
        line.lstrip("#'").strip("#-= ") for line in lines if line[:1] == "#" and line[:2] != "#|"
    )
    return [Step(f"# {_one_line(text)}", role="comment") for text in texts if text]


def has_code(script: Script) -> bool:
    return any(step.code and step.role != "comment" for step in _used(script.steps, ("temporary",)))


def written(script: Script) -> tuple[str, str, tuple[str, ...]]:
    """The whole text, its statements alone, and its notes."""
    steps = _used(script.steps, ("temporary", "view"))
    lone = _lone_fit(steps, script)
    steps = (
        [lone, *(replace(step, code="") for step in steps)]
        if lone
        else _used(script.steps, ("temporary",))
    )
    live = [step for step in steps if step.code and step.role != "comment" and not step.blocked_by]
    lines: list[str] = []
    if not lone:
        lines = ["import panelform as pf", ""]
        wanted = [x for x in script.undefined if any(x in names_used(step.code) for step in live)]
        if wanted:
            steps = [
                Step(
                    "",
                    notes=[
                        f"The text does not make {', '.join(wanted)}: supply each as a DataFrame."
                    ],
                ),
                *steps,
            ]
    notes: dict[str, None] = {}
    for place, step in enumerate(steps):
        told = step.notes
        if step.blocked_by and step.code:
            told = [f"Left as a comment, since it depends on {step.blocked_by}."]
            lines += [f"# {line}" for line in _statement(step).split("\n")]
        elif step.code:
            starts_part = step.role == "comment" and place and steps[place - 1].role != "comment"
            lines += ["", _statement(step)] if starts_part else [_statement(step)]
        for note in map(_one_line, told):
            if note not in notes or step.blocked_by:
                notes[note] = None
                lines += textwrap.wrap(note, _WIDTH, initial_indent="# ", subsequent_indent="#   ")
    # The last fit is left bare in `code`, so that it is the value of a notebook's cell.
    code = [
        step.code if step is live[-1] and step.role == "shown fit" else _statement(step)
        for step in live
    ]
    return "\n".join(lines), "\n".join(code), tuple(notes)


def _statement(step: Step) -> str:
    if step.name:
        return f"{step.name} = {step.code}"
    return f"print({step.code})" if step.role.startswith("shown") else step.code


def _used(steps: list[Step], optional: tuple[str, ...]) -> list[Step]:
    """A variable that is only copied to another on the next line is left out too."""
    kept: list[Step] = []
    needed: set[str] = set()
    needed_later: set[str] = set()  # than the step kept last
    for step in reversed(steps):
        if step.role in optional and step.name.isidentifier() and step.name not in needed:
            kept += [Step("", notes=step.notes)] if step.notes else []
            continue
        following = kept[-1] if kept else None
        if (
            following
            and step.is_local
            and following.code == step.name
            and step.name not in needed_later
            and following.blocked_by == step.blocked_by
        ):
            kept[-1] = step = replace(following, code=step.code, notes=step.notes + following.notes)
        else:
            kept.append(step)
            needed_later = set(needed)
        if step.code and step.role != "comment":
            needed -= set() if step.blocked_by else {step.name}
            needed |= names_used(step.code) | (
                set() if step.name.isidentifier() else names_used(step.name)
            )
    return kept[::-1]


def _lone_fit(steps: list[Step], script: Script) -> Step | None:
    """One fit, with nothing else to do, is a bare expression."""
    first, *others = [step for step in steps if step.code and step.role != "comment"] or [Step("")]
    is_alone = all(step.role == "shown fit" and step.code == first.name for step in others)
    if first.role not in ("fit", "shown fit") or first.blocked_by or not is_alone:
        return None
    return None if first.name and script.failures else Step(first.code)


def _one_line(text: str) -> str:
    return " ".join("".join(c if c.isprintable() else " " for c in text).split())
