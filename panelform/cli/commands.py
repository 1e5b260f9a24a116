"""What each subcommand prints."""

from __future__ import annotations

import dataclasses
import inspect
import json
import os
import sys
from argparse import Namespace
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import pandas as pd

import panelform as pf
from panelform.cli.arguments import FIT_OPTIONS, READ_OPTIONS, UsageError

_PICTURES = (".png", ".pdf", ".svg", ".jpg", ".jpeg", ".eps")


def fit(arguments: Namespace) -> str:
    _prepare_plot(arguments.plot)
    result = pf.fit(arguments.formula, _data(arguments), arguments.model, **_options(arguments))
    alpha = arguments.alpha
    if arguments.plot:
        draws_intervals = {"alpha", "kwargs"} & set(inspect.signature(result.plot).parameters)
        level = {"alpha": alpha} if draws_intervals and alpha != 0.05 else {}
        _save_plot(result.plot(**level), arguments.plot)
    if arguments.format == "text":
        return str(result.summary(alpha))
    if arguments.format == "csv":
        return _csv(result.tidy(alpha))
    if arguments.format == "json":
        intervals = result.conf_int(alpha).T.to_dict("list")
        return _json(result.to_dict() | {"alpha": alpha, "conf_int": intervals})
    return pf.table(result, arguments.format)


def explain(arguments: Namespace) -> str:
    told = pf.explain(arguments.formula, _data(arguments), arguments.model, **_options(arguments))
    return _json(dataclasses.asdict(told)) if arguments.format == "json" else str(told)


def describe(arguments: Namespace) -> str:
    _prepare_plot(arguments.plot)
    data, index = _data(arguments), getattr(arguments, "index", None)
    description = pf.describe(data, index)
    if arguments.plot:
        _save_plot(pf.plot_panel(data, arguments.treatment, index=index), arguments.plot)
    if arguments.format == "text":
        return str(description)
    return (
        _csv(description.variation) if arguments.format == "csv" else _json(description.to_dict())
    )


def translate(arguments: Namespace) -> str:
    text = arguments.text
    if text == "-":
        text = sys.stdin.read()
    elif "(" not in text or os.path.isfile(text):
        text = Path(text).read_text(encoding="utf-8-sig", errors="replace")
    python = pf.translate(text)
    is_json = arguments.format == "json"
    return _json({"code": python.code, "notes": python.notes}) if is_json else python


def datasets(arguments: Namespace) -> str:
    name, format = arguments.name, arguments.format
    if name is not None:
        if format == "csv":
            return pf.datasets.load(name).to_csv(index=False, lineterminator="\n").rstrip("\n")
        info = pf.datasets.info(name)
        return _json(dataclasses.asdict(info)) if format == "json" else str(info)
    titles = {name: pf.datasets.info(name).title for name in pf.datasets.names()}
    if format == "text":
        return "\n".join(f"{name:<13}{title}" for name, title in titles.items())
    listed = pd.DataFrame({"title": titles}).rename_axis("name")
    return _csv(listed) if format == "csv" else _json(titles)


COMMANDS: dict[str, Callable[[Namespace], str]] = {
    command.__name__: command for command in (fit, explain, describe, translate, datasets)
}


def _given(arguments: Namespace, names: Iterable[str]) -> dict[str, Any]:
    return {name: getattr(arguments, name) for name in names if hasattr(arguments, name)}


def _options(arguments: Namespace) -> dict[str, Any]:
    return _given(arguments, FIT_OPTIONS) | arguments.options


def _data(arguments: Namespace) -> Any:
    """The path itself, so that only the columns in use are read, unless it comes with options."""
    options = _given(arguments, READ_OPTIONS)
    return pf.read(arguments.data, **options) if options else arguments.data


def _prepare_plot(path: str | None) -> None:
    """Find out before a long fit, not after it, that the picture cannot be saved."""
    if path is None:
        return
    if Path(path).suffix.lower() not in _PICTURES:
        raise UsageError(f"--plot takes a file ending in {', '.join(_PICTURES)}; received {path}")
    if not Path(path).parent.is_dir():
        raise UsageError(f"--plot: there is no folder {Path(path).parent}")
    try:
        import matplotlib
    except ImportError:
        raise pf.PanelformError("--plot needs matplotlib: pip install matplotlib") from None
    matplotlib.use("agg")  # no window, and no display needed


def _save_plot(drawn: Any, path: str) -> None:
    from matplotlib import pyplot

    figure = drawn.figure if hasattr(drawn, "figure") else pyplot.gcf()
    try:
        figure.savefig(path, dpi=150)
    finally:
        pyplot.close(figure)


def _csv(frame: pd.DataFrame) -> str:
    """An apostrophe keeps a spreadsheet from running a row's name as a formula."""
    safe = frame.rename(index=lambda n: "'" * n.lstrip().startswith(tuple("=+-@")) + n)
    return safe.to_csv(lineterminator="\n").rstrip("\n")


def _json(value: Any) -> str:
    """Standard JSON, which has null in place of NaN and infinity."""
    plain = json.loads(json.dumps(value, default=str), parse_constant=lambda _: None)
    return json.dumps(plain, indent=2)
