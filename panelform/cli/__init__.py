"""The `panelform` command: run a subcommand, and put warnings and errors on one line each."""

from __future__ import annotations

import io
import os
import re
import sys
import warnings
from collections.abc import Sequence

from panelform.cli.arguments import READ_OPTIONS, UsageError, parse_arguments
from panelform.cli.commands import COMMANDS
from panelform.errors import PanelformError


def main(argv: Sequence[str] | None = None) -> int:
    """Returns the exit status: 0, 1 for a refusal or a failure, 2 for a wrong command line."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        arguments = parse_arguments(sys.argv[1:] if argv is None else argv)
        with warnings.catch_warnings():
            warnings.simplefilter("default", UserWarning)
            warnings.showwarning = lambda message, *_, **__: _say("warning", message)
            print(COMMANDS[arguments.command](arguments), flush=True)
    except SystemExit as done:  # --help and --version
        return int(done.code or 0)
    except BrokenPipeError:  # as in `panelform ... | head`; Python would flush again on exit
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except (UsageError, PanelformError, OSError) as error:
        _say("error", error)
        return 2 if isinstance(error, UsageError) else 1
    except KeyboardInterrupt:
        _say("error", "interrupted")
        return 130
    except Exception as error:
        if os.environ.get("PANELFORM_TRACEBACK"):
            raise
        hint = "Set PANELFORM_TRACEBACK=1 to see where."
        _say("internal error", f"{type(error).__name__}: {error}. {hint}")
        return 1
    return 0


def _say(kind: str, problem: object) -> None:
    print(f"panelform: {kind}: {_one_line(str(problem))}", file=sys.stderr)


def _one_line(message: str) -> str:
    """Put >> << round the spot that carets pointed at, and name the flags for pf.read's options."""
    if pointed := re.fullmatch(r"(.*)\n\n    (.*)\n    ( *)(\^+)", message, re.S):
        problem, line, indent, carets = pointed.groups()
        start, end = len(indent), len(indent) + len(carets)
        message = f"{problem} At: {line[:start]}>>{line[start:end]}<<{line[end:]}"
    if "pf.read(" in message:
        flags = [f"--{name.replace('_', '-')}" for name in READ_OPTIONS if f"{name}=" in message]
        message += f" On the command line: {', '.join(flags)}."
    return " ".join(message.split())
