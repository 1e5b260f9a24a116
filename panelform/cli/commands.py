"""What each subcommand prints."""

from __future__ import annotations

import dataclasses
import inspect
import json
import os
import re
import sys
from argparse import Namespace
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import pandas as pd

from panelform import api, datasets, io
from panelform.cli.arguments import FIT_OPTIONS, READ_OPTIONS, UsageError
from panelform.compat.translate import translate
from panelform.errors import ModelError, PanelformError
from panelform.results.plots import plot_coefficients
from panelform.results.table import table
from panelform.rtext.documents import decoded
from panelform.tools.describe import describe
from panelform.tools.plot_panel import plot_panel

_PICTURES = (".png", ".pdf", ".svg", ".jpg", ".jpeg", ".eps")


def _fit(arguments: Namespace) -> str:
    _prepare_plot(arguments.plot)
    result, alpha = _fitted(arguments), arguments.alpha
    if isinstance(result, Mapping):
        return _several(result, arguments)
    if arguments.plot:
        draws_intervals = {"alpha", "kwargs"} & set(inspect.signature(result.plot).parameters)
        level = {"alpha": alpha} if draws_intervals and alpha != 0.05 else {}
        _save_plot(result.plot(**level), arguments.plot)
    if arguments.format == "text":
        return str(result.summary(alpha))
    if arguments.format == "csv":
        return _csv(result.tidy(alpha))
    if arguments.format == "json":
        return _json(_plain(result, alpha))
    return table(result, arguments.format)


def _fitted(arguments: Namespace) -> Any:
    """A large folder is fitted a file at a time, if the model allows."""
    frame = io.large_folder(arguments.data, **_given(arguments, READ_OPTIONS))
    if frame is not None:
        with suppress(ModelError):  # in memory it works, or is refused in its own right
            return _call(api.fit, arguments, frame)
    return _call(api.fit, arguments, _data(arguments))


def _several(results: Mapping[str, Any], arguments: Namespace) -> str:
    """The fits of several outcomes, stepwise terms or --split, side by side."""
    alpha = arguments.alpha
    if arguments.plot:
        _save_plot(plot_coefficients(results, alpha=alpha), arguments.plot)
    if arguments.format == "json":
        return _json({name: _plain(result, alpha) for name, result in results.items()})
    if arguments.format == "csv":
        return _csv(pd.concat({name: r.tidy(alpha) for name, r in results.items()}, names=["fit"]))
    return str(table(results)) if arguments.format == "text" else table(results, arguments.format)


def _plain(result: Any, alpha: float) -> dict[str, Any]:
    intervals = result.conf_int(alpha).T.to_dict("list")
    return result.to_dict() | {"alpha": alpha, "conf_int": intervals}


def _explain(arguments: Namespace) -> str:
    plan = _call(api.explain, arguments, _data(arguments))
    return _json(dataclasses.asdict(plan)) if arguments.format == "json" else str(plan)


def _describe(arguments: Namespace) -> str:
    _prepare_plot(arguments.plot)
    data, index = _data(arguments), getattr(arguments, "index", None)
    description = describe(data, index)
    if arguments.plot:
        _save_plot(plot_panel(data, arguments.treatment, index=index), arguments.plot)
    if arguments.format == "text":
        return str(description)
    is_csv = arguments.format == "csv"
    return _csv(description.variation) if is_csv else _json(description.to_dict())


def _translate(arguments: Namespace) -> str:
    text, folder = arguments.text, arguments.folder
    if text == "-":
        text = (
            decoded(sys.stdin.buffer.read()) if hasattr(sys.stdin, "buffer") else sys.stdin.read()
        )
    elif "(" not in text or os.path.isfile(text):
        text, folder = decoded(Path(text).read_bytes()), folder or Path(text).parent
    python = translate(text, folder=folder)
    is_json = arguments.format == "json"
    return _json({"code": python.code, "notes": python.notes}) if is_json else python


def _datasets(arguments: Namespace) -> str:
    name, format = arguments.name, arguments.format
    if name is not None:
        if format == "csv":
            return datasets.load(name).to_csv(index=False, lineterminator="\n").rstrip("\n")
        info = datasets.info(name)
        return _json(dataclasses.asdict(info)) if format == "json" else str(info)
    titles = {name: datasets.info(name).title for name in datasets.names()}
    if format == "text":
        return "\n".join(f"{name:<13}{title}" for name, title in titles.items())
    listed = pd.DataFrame({"title": titles}).rename_axis("name")
    return _csv(listed) if format == "csv" else _json(titles)


COMMANDS: dict[str, Callable[[Namespace], str]] = {
    run.__name__.lstrip("_"): run for run in (_fit, _explain, _describe, _translate, _datasets)
}


def _given(arguments: Namespace, names: Iterable[str]) -> dict[str, Any]:
    return {name: getattr(arguments, name) for name in names if hasattr(arguments, name)}


def _call(function: Callable[..., Any], arguments: Namespace, data: Any) -> Any:
    options = _given(arguments, FIT_OPTIONS) | arguments.options
    return function(arguments.formula, data, arguments.model, **options)


def _data(arguments: Namespace) -> Any:
    """The path itself, so that only the columns in use are read, unless it comes with options."""
    options = _given(arguments, READ_OPTIONS)
    return io.read(arguments.data, **options) if options else arguments.data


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
        raise PanelformError("--plot needs matplotlib: pip install matplotlib") from None
    matplotlib.use("agg")  # no window, and no display needed


def _save_plot(drawn: Any, path: str) -> None:
    from matplotlib import pyplot

    figure = drawn.figure if hasattr(drawn, "figure") else pyplot.gcf()
    pyplot.close(figure)  # which only unregisters it
    figure.savefig(path, dpi=150)


def _csv(frame: pd.DataFrame) -> str:
    """An apostrophe keeps a spreadsheet from running a row's name as a formula."""
    safe = frame.rename(index=lambda name: f"'{name}" if re.match(r"\s*[-=+@]", name) else name)
    return safe.to_csv(lineterminator="\n").rstrip("\n")


def _json(value: Any) -> str:
    """Standard JSON, which has null in place of NaN and infinity."""
    plain = json.loads(json.dumps(value, default=str), parse_constant=lambda _: None)
    return json.dumps(plain, indent=2)
