"""Count the model, error, test and table calls that translate inside their scripts.

    python benchmarks/translate/coverage.py FOLDER [--why]

FOLDER has a folder for each repository or course. A call counts if it becomes a live line of
Python, in its own file or in one that sources it: not if it is refused, or left as a comment
because of its data. A call in a function that the project never uses is left out, since R does not
run it either, and so is a file with a syntax error. A step is a statement at the top of a file that
has such calls, and it counts if all of them do.
"""

import ast
import collections
import sys
from pathlib import Path
from unittest import mock

import panelform as pf
from panelform.compat.translate import interpreter
from panelform.compat.translate.flow import forks
from panelform.rtext.documents import code_of, decoded
from panelform.rtext.script import parse
from panelform.rtext.tree import Call, Literal, Name, walk

# Named here, and not taken from the translator, so that a call it does not know counts against it.
CALLS = {
    "models": """lm glm glm.nb plm pgmm pggls pmg pcce pvcm pht feols fepois feglm femlm fenegbin
        felm ivreg lm_robust iv_robust lm.cluster dynlm att_gt aggte did2s did_imputation""",
    "errors": """coeftest coefci coef_test vcovHC vcovCL vcovCR vcovSCC vcovNW vcovDC vcovBK vcovHAC
        vcovPL vcovPC NeweyWest hccm sandwich cluster.vcov""",
    "tests": """phtest pFtest plmtest pbgtest pcdtest pwartest pwfdtest pdwtest pwtest pbsytest
        pooltest purtest mtest sargan bptest bgtest dwtest resettest waldtest wald vif
        linearHypothesis""",
    "tables": "stargazer etable esttable esttex modelsummary msummary texreg screenreg htmlreg",
    "models that panelform lacks": """lmer glmer lme gam gls rq rlm polr multinom tobit coxph pglm
        spml rdrobust svyglm zeroinfl systemfit""",
}
KINDS = {name: kind for kind, names in CALLS.items() for name in names.split()}


def scripts_of(project):
    """Each R file's text and statements, by its path. A copy of another file is left out."""
    found, seen = {}, set()
    for path in sorted(project.rglob("*")):
        if path.suffix.lower() not in (".r", ".rmd", ".qmd") or not path.is_file():
            continue
        text = decoded(path.read_bytes())
        if text not in seen:
            seen.add(text)
            try:
                found[path.relative_to(project).as_posix()] = text, parse(code_of(text))
            except pf.FormulaError:
                found[path.relative_to(project).as_posix()] = text, None
    return found


def steps_of(scripts):
    """The calls of each step, by file."""
    nodes = (x for _, file in scripts.values() for statement in file or () for x in walk(statement))
    uses, definitions = collections.Counter(), collections.Counter()
    for node in nodes:
        uses[node.value if isinstance(node, Literal) else getattr(node, "name", "")] += 1
        definitions[_function_defined(node)] += 1
    steps = collections.defaultdict(list)
    for path, (_, statements) in scripts.items():
        for statement in statements or ():
            name = _function_defined(statement)
            calls = [x for x in walk(statement) if isinstance(x, Call) and x.name in KINDS]
            if calls and not (name and uses[name] == definitions[name]):
                steps[path].append(calls)
    return steps


def _function_defined(node):
    target, *values = getattr(node, "operands", None) or [None]
    is_function = values and getattr(values[0], "name", "") == "function"
    return target.name if is_function and isinstance(target, Name) else ""


def outcomes(text, project, path):
    """Why each call did not translate, by file and place; "" if it did, every time it was met."""
    log, reached = [], []
    evaluate, run = interpreter.evaluate, interpreter.run
    start_state, undo = forks.State.__init__, forks.State.undo

    def meet(node):
        if isinstance(node, Call) and node.name in KINDS and node.span.source:
            reached.append((node.span.file or path, node.span.start))

    def evaluating(node, scope):
        meet(node)
        return evaluate(node, scope)

    def running(statement, scope, shows=False):
        first = len(reached)
        # A call that is another's argument may be read there, and never evaluated.
        for node in () if any(map(_holds_statements, walk(statement))) else walk(statement):
            meet(node)
        value = run(statement, scope, shows)
        reason = getattr(value, "reason", "")
        cause = scope.script.causes_by_reason.get(reason, reason)
        log.extend((place, cause) for place in reached[first:])
        del reached[first:]
        return value

    def starting(state, *arguments):
        start_state(state, *arguments)
        state.n_logged, state.n_reached = len(log), len(reached)

    def undoing(state):
        """What the translator takes back does not count."""
        undo(state)
        del log[state.n_logged :], reached[state.n_reached :]

    with (
        mock.patch.multiple(interpreter, evaluate=evaluating, run=running),
        mock.patch.multiple(forks.State, __init__=starting, undo=undoing),
    ):
        try:
            ast.parse(pf.translate(text, folder=project))
        except pf.FormulaError as error:
            log = [(place, cause or str(error)) for place, cause in log]
    found = {}
    for place, cause in log:
        found[place] = found.get(place) or cause
    return found


def _holds_statements(node):
    return getattr(node, "operator", "") in ("{", "for", "if", "while") or (
        isinstance(node, Call) and node.name == "function"
    )


def measured(project, scripts):
    """For each step, its calls as (file, call, why it did not translate)."""
    steps, causes = steps_of(scripts), {}
    for path, (text, statements) in scripts.items():
        if statements and (path in steps or "source(" in text):
            for place, cause in outcomes(text, project, path).items():
                causes[place] = cause and causes.get(place, cause)
    return [
        [(path, call, causes.get((path, call.span.start), "never reached")) for call in calls]
        for path in steps
        for calls in steps[path]
    ]


def share(results):
    results = list(results)
    return f"{sum(results)} of {len(results)} ({sum(results) / max(len(results), 1):.0%})"


def main(folder, *flags):
    steps, shares, n_unparsed = [], [], 0
    for project in sorted(Path(folder).iterdir()):
        scripts = scripts_of(project)
        n_unparsed += sum(statements is None for _, statements in scripts.values())
        own = measured(project, scripts)
        calls = [call for step in own for call in step]
        if calls:
            shares.append(sum(not cause for *_, cause in calls) / len(calls))
            print(f"{project.name[:60]:60} {share(not cause for *_, cause in calls)}", flush=True)
        why = collections.Counter((path, cause[:170]) for path, _, cause in calls if cause)
        for (path, cause), number in why.most_common() if "--why" in flags else ():
            print(f"    {number} {path}: {cause}")
        steps += own
    calls = [call for step in steps for call in step]
    for kind in CALLS:
        print(f"{kind}:", share(not cause for _, call, cause in calls if KINDS[call.name] == kind))
    print("all calls:", share(not cause for *_, cause in calls))
    print("steps:", share(not any(cause for *_, cause in step) for step in steps))
    print(f"mean share of calls over {len(shares)} projects: {sum(shares) / len(shares):.0%}")
    print(f"files with a syntax error: {n_unparsed}")


if __name__ == "__main__":
    main(*sys.argv[1:])
