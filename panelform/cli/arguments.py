"""The command line's grammar and its help."""

from __future__ import annotations

import argparse
import re
import textwrap
from collections.abc import Sequence
from typing import Any, NoReturn

from panelform._version import __version__
from panelform.api.registry import get_model, list_models
from panelform.inference.conley import Conley

FIT_OPTIONS = ("index", "vcov", "ssc", "weights", "subset", "periods", "seed", "n_jobs", "split")
READ_OPTIONS = ["sheet", "encoding", "sep", "decimal", "header", "names", "na_values", "text"]
READ_OPTIONS += ["dayfirst", "labels", "wide"]
_FORMATS = ("text", "json", "csv", "markdown", "latex", "html")
_WORDS = {"true": True, "false": False, "none": None}
_PURPOSE = "Panel-data models from one R-style formula."
_FORMULA = 'outcome ~ terms | effects, in quotes: "y ~ x1 + x2 | id + t"'
_DATA = "a file, a folder of Parquet or CSV files, or the name of a bundled data set"
_EXAMPLES = """\
examples:
  panelform fit "inv ~ value + capital | firm + year" grunfeld
  panelform fit "y ~ x | id + t" data.dta --vcov cluster --format latex --plot fit.png
  panelform fit "y ~ d + x1 + x2 | fd" data.csv --model plpr --learner lasso --n-folds 3
  panelform describe empluk --plot holes.png
  panelform translate 'plm(inv ~ value, data = Grunfeld, model = "random")'"""


class UsageError(Exception):
    """The command line is not one that the command takes."""


class _Parser(argparse.ArgumentParser):
    takes_model_options = False

    def __init__(self, **settings: Any) -> None:
        formatter = argparse.RawDescriptionHelpFormatter
        super().__init__(**settings, formatter_class=formatter, allow_abbrev=False)

    def error(self, message: str) -> NoReturn:
        raise UsageError(f"{message}. See: {self.prog} --help")

    def format_help(self) -> str:
        """Listing the models' options imports every model, so it waits until help is asked for."""
        return super().format_help() + (_models_help() if self.takes_model_options else "")


def parse_arguments(words: Sequence[str]) -> argparse.Namespace:
    parser = _Parser(prog="panelform", description=_PURPOSE, epilog=_EXAMPLES)
    parser.add_argument("--version", action="version", version=f"panelform {__version__}")
    commands = _add_commands(parser)
    words = words or ["--help"]
    words, options = _split(words, commands[words[0]]) if words[0] in commands else (words, {})
    arguments = parser.parse_args(words)
    arguments.options = {name: _option(name, text) for name, text in options.items()}
    return arguments


def _add_commands(parser: _Parser) -> dict[str, _Parser]:
    group = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, purpose: str, formats: Sequence[str]) -> _Parser:
        added = group.add_parser(name, help=purpose, description=purpose)
        added.add_argument("--format", choices=formats, default="text", help="default: text")
        return added

    fit = command("fit", "fit a model and print its summary", _FORMATS)
    fit.add_argument("formula", help=_FORMULA)
    fit.add_argument("data", help=_DATA)
    fit.add_argument("--plot", metavar="FILE", help="save the result's plot (.png, .pdf, .svg)")
    fit.add_argument("--alpha", type=float, default=0.05, help="0.05 gives 95%% intervals")
    explain = command("explain", "say what a fit would do, without fitting", _FORMATS[:2])
    explain.add_argument("formula", help=_FORMULA)
    explain.add_argument("data", nargs="?", help=_DATA)
    for each in (fit, explain):
        _add_fit_options(each)
    describe = command("describe", "show a panel's shape, holes and variation", _FORMATS[:3])
    describe.add_argument("data", help=_DATA)
    describe.add_argument("--plot", metavar="FILE", help="save a picture of the panel's cells")
    describe.add_argument("--treatment", metavar="COLUMN", help="colour the treated cells in it")
    for each in (fit, explain, describe):
        _add_data_options(each)
    translate = command(
        "translate", "turn R code for plm, fixest or xtdml into Python", _FORMATS[:2]
    )
    translate.add_argument("text", nargs="?", default="-", help="R code, an .R file, or - (stdin)")
    translate.add_argument("--folder", help="where source() may read; by default the file's own")
    datasets = command("datasets", "list the bundled panels, or show one", _FORMATS[:3])
    datasets.add_argument("name", nargs="?", help="describe this one; --format csv prints its rows")
    return group.choices


def _add_fit_options(parser: _Parser) -> None:
    parser.takes_model_options = True
    add = parser.add_argument_group("the fit", argument_default=argparse.SUPPRESS).add_argument
    add("--model", default=None, help="one of the models below; by default the formula chooses")
    add("--vcov", help='classical, robust, cluster, "~state", driscoll_kraay, bootstrap, ...')
    add("--conley", dest="vcov", type=_conley, metavar="LAT,LON,KM", help="spatial errors")
    add("--ssc", help="small-sample conventions: fixest, stata, plm, linearmodels or none")
    add("--weights", metavar="COLUMN", help="weigh the rows by this column")
    add("--subset", metavar="CONDITION", help='the rows to use, as in "year >= 1990"')
    add("--split", metavar="COLUMN", help="a fit for each level of this column")
    add("--periods", metavar="RULE", help="what a lag steps along: calendar, observed, rows or plm")
    add("--seed", type=_value, help="for folds, learners and the bootstrap (default: 0)")
    add("--n-jobs", type=int, metavar="N", help="worker processes; -1 for every core")


def _add_data_options(parser: _Parser) -> None:
    add = parser.add_argument_group("the data", argument_default=argparse.SUPPRESS).add_argument
    add("--index", type=_names, metavar="UNIT,TIME", help="by default they are looked for")
    add("--sheet", help="the sheet of a workbook, or the data frame of an RData file")
    add("--encoding", help="of a text file, such as cp1251")
    add("--sep", type=lambda sep: sep.replace("\\t", "\t"), help="the separator of a text file")
    add("--decimal", choices=(".", ","), metavar="MARK", help="the decimal mark: . or ,")
    add("--header", type=int, metavar="ROW", help="the row of column names, counted from 1")
    add("--names", type=_names, metavar="A,B", help="column names for a file without them")
    add("--na-values", type=_names, metavar="A,B", help="more spellings of a missing value")
    add("--text", type=_names, metavar="A,B", help="columns to keep as text")
    either = argparse.BooleanOptionalAction
    add("--dayfirst", action=either, help="whether 01/02/2024 is the first of February")
    add("--labels", action=either, help="whether to use value labels (default: yes)")
    wide = "the data has a column for each period; --wide=NAME names their values"
    add("--wide", nargs="?", type=lambda name: name or True, metavar="=NAME", help=wide)


def _models_help() -> str:
    lines = ["", "models and their options (write --name VALUE; a list as 0,0.5,1):"]
    for name, description in list_models().items():
        flags = " ".join(f"--{option}" for option in get_model(name).option_names)
        for first, text in ((f"  {name}", description), ("", flags.replace("_", "-"))):
            wrapper = textwrap.TextWrapper(79, f"{first:<17} ", " " * 18, break_on_hyphens=False)
            lines += wrapper.wrap(text)
    return "\n".join([*lines, "", _EXAMPLES, ""])


def _split(words: Sequence[str], command: _Parser) -> tuple[list[str], dict[str, Any]]:
    """Separate the flags that argparse knows from the model's options, which the model checks."""
    left, plain, options = list(words), [], {}
    while left:
        word = left.pop(0)
        if not word.startswith("--") or word == "--":
            plain.append(word)
            continue
        flag, has_value, value = word.partition("=")
        flag = flag.replace("_", "-")
        is_known = flag in command._option_string_actions
        if flag == "--index" and not has_value and _is_value(left) and "," not in left[0]:
            names = [left.pop(0)]  # --index id t, as well as --index id,t
            names += [left.pop(0)] if _is_value(left) else []
            plain.append(f"--index={','.join(names)}")
        elif flag == "--na-values" and not has_value and _is_value(left):
            plain.append(f"{flag}={left.pop(0)}")  # argparse would take -99,-98 for a flag
        elif flag == "--wide":  # which must not take the next word for its value
            plain.append(f"{flag}={value}")
        elif is_known or not command.takes_model_options:
            plain.append(flag + has_value + value)
        elif flag in ("--formula", "--data"):
            command.error(f"write the {flag[2:]} without {flag}")
        else:
            value = value if has_value else left.pop(0) if _is_value(left) else "true"
            options[flag[2:].replace("-", "_")] = value
    return plain, options


def _is_value(words: Sequence[str]) -> bool:
    return bool(words) and not words[0].startswith("--") and "~" not in words[0]


def _names(text: str) -> list[str]:
    return [name.strip() for name in text.split(",")]


def _conley(text: str) -> Conley:
    try:
        latitude, longitude, cutoff = _names(text)
        return Conley(latitude, longitude, cutoff=float(cutoff))
    except ValueError as error:
        raise argparse.ArgumentTypeError(f"takes LAT,LON,KM; received {text} ({error})") from None


def _option(name: str, text: str) -> Any:
    """`none` is Python's None, except for an option that lists "none" among its choices."""
    if text.lower() == "none":
        choices = re.compile(rf'^ *{re.escape(name)} : .*"none"', re.M)
        classes = (kind for model in list_models() for kind in get_model(model).options.__mro__)
        if any(choices.search(kind.__doc__ or "") for kind in classes):
            return "none"
    return _value(text)


def _value(text: str) -> Any:
    if "," in text:
        return [_value(item) for item in _names(text.strip("[]")) if item]
    for number in (int, float):
        try:
            return number(text)
        except ValueError:
            continue
    return _WORDS.get(text.lower(), text)
