"""The `panelform` command: run a subcommand, and put warnings and errors on one line each."""

from __future__ import annotations

import io
import os
import re
import sys
import warnings
from collections.abc import Sequence
from typing import Any

from panelform import PanelformError
from panelform.cli.arguments import READ_OPTIONS, UsageError, parse_arguments
from panelform.cli.commands import COMMANDS


def main(argv: Sequence[str] | None = None) -> int:
    """Returns the exit status: 0, 1 for a refusal or a failure, 2 for a wrong command line."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        arguments = parse_arguments(sys.argv[1:] if argv is None else argv)
        with warnings.catch_warnings():
            warnings.simplefilter("default", UserWarning)
            warnings.showwarning = _show_warning
            print(COMMANDS[arguments.command](arguments), flush=True)
    except SystemExit as done:  # --help and --version
        return int(done.code or 0)
    except UsageError as error:
        return _report("error", error, 2)
    except BrokenPipeError:  # as in `panelform ... | head`; Python would flush again on exit
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except (PanelformError, OSError) as error:
        return _report("error", error, 1)
    except KeyboardInterrupt:
        return _report("error", "interrupted", 130)
    except Exception as error:
        if os.environ.get("PANELFORM_TRACEBACK"):
            raise
        hint = "Set PANELFORM_TRACEBACK=1 to see where."
        return _report("internal error", f"{type(error).__name__}: {error}. {hint}", 1)
    return 0


def _show_warning(message: Any, *_: Any, **__: Any) -> None:
    _report("warning", message, 0)


def _report(kind: str, problem: object, status: int) -> int:
    print(f"panelform: {kind}: {_one_line(str(problem))}", file=sys.stderr)
    return status


def _one_line(message: str) -> str:
    """Marks stand in for the carets under a formula, and flags for the options of pf.read."""
    if pointed := re.fullmatch(r"(.*)\n\n    (.*)\n    ( *)(\^+)", message, re.S):
        problem, line, indent, carets = pointed.groups()
        start, end = len(indent), len(indent) + len(carets)
        message = f"{problem} At: {line[:start]}>>{line[start:end]}<<{line[end:]}"
    if "pf.read(" in message:
        flags = [f"--{name.replace('_', '-')}" for name in READ_OPTIONS if f"{name}=" in message]
        message += f" On the command line: {', '.join(flags)}."
    return " ".join(message.split())
