"""How many parameters fixest and lfe charge for absorbed effects. Neither takes their rank."""

from collections.abc import Sequence
from typing import Any


def _plain(design: Any) -> list[Any]:
    return list({e.name: e for e in design.effects if e.slope is None}.values())


def n_slopes(design: Any) -> int:
    return sum(effect.n_levels for effect in design.effects if effect.slope is not None)


def by_fixest(design: Any) -> int:
    """Each effect after the first is taken to have one redundant level, and no slope any."""
    plain = _plain(design)
    return sum(effect.n_levels - 1 for effect in plain) + bool(plain) + n_slopes(design)


def nested_by_fixest(design: Any, clusters: Sequence[str]) -> int:
    """The levels that the clusters make free. If each cluster is an effect, only names are read."""
    reads_rows = not set(clusters) <= {effect.group_name for effect in design.effects}
    return sum(
        effect.n_levels - 1
        for effect in _plain(design)
        if set(clusters) & {effect.name, *effect.name.split("^")}
        or (reads_rows and is_nested(effect, design, clusters))
    )


def is_nested(effect: Any, design: Any, clusters: Sequence[str]) -> bool:
    return any(effect.is_nested_in(design.factor(name)) for name in clusters)


def by_felm(design: Any) -> int:
    """It is exact for the first two effects, and counts a constant even among slopes alone."""
    plain = _plain(design)
    if not plain:
        return n_slopes(design) + bool(design.effects)
    further = sum(effect.n_levels - 1 for effect in plain[2:])
    return design.absorber(plain[:2]).rank + further + n_slopes(design)
