"""xtdml's data constructor and its partially linear model."""

from dataclasses import dataclass, replace
from typing import Any

from panelform.compat.translate.columns.expressions import call as called_in_r
from panelform.compat.translate.core.arguments import Arguments
from panelform.compat.translate.core.code import called, python_name
from panelform.compat.translate.core.scope import Scope, constant, resolved
from panelform.compat.translate.core.values import Line, cannot
from panelform.compat.translate.data.frames import read_data
from panelform.compat.translate.fits import formulas
from panelform.rtext.tree import Call, Name, Node, Operation

CONSTRUCTOR = "xtdml_data_from_data_frame"
_DATA = "df x_cols y_col d_cols panel_id time_id cluster_cols approach transformX"
_MODEL = "data ml_l ml_m ml_g n_folds n_rep score dml_procedure draw_sample_splitting"
_APPROACHES = {"fd-exact": "fd", "wg-approx": "within", "cre": "cre", "pooled": "pooled"}
_SCORES = {"orth-PO": None, "orth-IV": "iv_type"}


@dataclass(frozen=True)
class Prepared:
    """What xtdml_data_from_data_frame() makes: a line that still lacks its learners."""

    code: str  # of its frame
    line: Line


def prepare(call: Call, scope: Scope) -> Prepared:
    arguments = Arguments(call, _DATA, scope)
    data, conditions = formulas.rows_for(read_data(arguments.take("df"), scope), [], scope)
    outcome, treatments = arguments.one("y_col", str), arguments.vector("d_cols")
    controls, clusters = arguments.vector("x_cols"), arguments.vector("cluster_cols")
    unit, time = arguments.one("panel_id", str), arguments.one("time_id", str)
    if not (outcome and treatments and unit):
        raise cannot(f"{call.name}()", "it needs y_col=, d_cols= and panel_id=")
    approach = arguments.choice("approach", _APPROACHES)
    terms = f"{formulas.joined(treatments)} + {formulas.joined(controls) if controls else '.'}"
    formula = f"{formulas.joined([outcome])} ~ {terms} | {_APPROACHES[approach]}"
    options = {
        "model": "plpr",
        "index": (unit, time) if time else unit,
        "periods": "rows" if approach == "fd-exact" else None,
        "approach": "cre_normal" if approach == "cre" else None,
        "treatment": list(treatments) if len(treatments) > 1 else None,
        "vcov": "~" + formulas.joined(clusters) if clusters and clusters != (unit,) else None,
        "subset": formulas.all_of(conditions),
    }
    notes = ["Folds and learners are not R's, so the estimates agree up to their randomness."]
    if approach in ("wg-approx", "cre"):
        notes.append("A unit with one row is dropped here, and xtdml keeps it.")
    if clusters and clusters != (unit,):
        notes.append(
            "If the clusters split units, xtdml's folds do too; here they keep them whole."
        )
    if approach == "fd-exact":
        notes.append('xtdml differences across holes in time, as periods="rows" does.')
    if (transform := arguments.choice("transformX", ("no", "minmax", "poly"))) != "no":
        notes.append(
            f'transformX = "{transform}" is not translated. Leave learner= out for one that scales '
            "and expands the controls itself, or use panelform.compat.xtdml, which has transformX."
        )
    arguments.finish()
    scope.need(
        data, [outcome, *treatments, *(controls or data.lost), *(clusters or ()), unit, time]
    )
    scope.script.settings["xtdml data"] = line = Line("xtdml", formula, data, options, notes)
    return Prepared(line.data.code, line)


def plr(call: Call, scope: Scope) -> list[Line]:
    arguments = Arguments(call, _MODEL, scope)
    data = arguments.value("data")
    if not isinstance(data, Prepared):
        raise cannot(f"{call.name}()", "paste the call of xtdml_data_from_data_frame() too")
    line = replace(
        data.line, options=dict(data.line.options), notes=list(data.line.notes), facts={}
    )
    score = _SCORES[arguments.choice("score", _SCORES)]
    given = {key: arguments.take(f"ml_{key}") for key in "lmg"}
    learners = {
        key: _learner(node, line, scope)
        for key, node in given.items()
        if node is not None and (key != "g" or score)
    }
    distinct = set(learners.values())
    procedure = arguments.choice("dml_procedure", ("dml2", "dml1"))
    line.options |= {
        "learner": learners if len(distinct) > 1 else next(iter(distinct - {"auto"}), None),
        "score": score,
        "n_folds": arguments.one("n_folds", int),
        "n_rep": arguments.one("n_rep", int, 1),
        "dml_procedure": None if procedure == "dml2" else procedure,
    }
    if line.options["n_rep"] > 1:
        line.notes.append(
            "The error counts the spread over repetitions in full, where xtdml all but drops it."
        )
    arguments.finish(["draw_sample_splitting"])
    return [line]


def find_learner(node: Node | None, scope: Scope) -> Call | None:
    """The lrn() call behind a name or its $clone()."""
    value = resolved(node, scope)
    method = value.function if isinstance(value, Call) else None
    if isinstance(method, Operation) and method.operands[1:] == (Name("clone"),):
        return find_learner(method.operands[0], scope)
    return value if isinstance(value, Call) and value.name == "lrn" else None


def _learner(node: Node, line: Line, scope: Scope) -> str:
    from panelform.compat.xtdml import lrn

    call = called_in_r("lrn", node) if constant(node, scope) else find_learner(node, scope)
    if call is None:
        line.notes.append(
            f"The learner {node} is not an lrn() in the text, so the default is used."
        )
        return "auto"
    names: list[Any] = []
    settings = {}
    for key, argument in call.arguments:
        value = constant(argument, scope)
        if not value or len(value) > 1:
            raise cannot(call, f"{argument} is not one constant")
        if key is None:
            names.append(value[0])
        else:
            settings[str(python_name(key))] = value[0]
    if len(names) != 1:
        raise cannot(call, "it takes one learner's name, and settings by name")
    lrn(names[0], **settings)  # refuses a learner or a setting that has no counterpart
    return called("pf.compat.xtdml.lrn", names[0], **settings)
