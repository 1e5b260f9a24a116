"""Count the model, error and table calls that translate inside their scripts.

    python benchmarks/translate/coverage.py FOLDER [--why]

FOLDER has a folder of R, R Markdown or Quarto files for each repository or course. A call counts
if it becomes a live line of Python: not if it is refused, or left as a comment because of its data.
A call in a function that the file never calls is not counted, since R does not run it either.
"""

import ast
import collections
import sys
from pathlib import Path

import panelform as pf
from panelform.compat.translate import covariances, hypotheses, interpreter, models
from panelform.rtext.script import code_of, parse
from panelform.rtext.tree import Call, Name, walk

KINDS = {
    **dict.fromkeys([*models.ESTIMATORS, *models.OTHER_MODELS, "aggte"], "models"),
    **dict.fromkeys(covariances.HANDLERS.keys() - {"summary", "summ"}, "errors"),
    **dict.fromkeys(["stargazer", "etable", "esttable", "esttex", "modelsummary"], "tables"),
    **dict.fromkeys(["msummary", "texreg", "screenreg", "htmlreg"], "tables"),
    **dict.fromkeys(
        [x for x in hypotheses.HANDLERS if "test" in x] + ["linearHypothesis"], "tests"
    ),
}


def calls_in(text):
    statements = parse(code_of(text))
    nodes = [node for statement in statements for node in walk(statement)]
    uses = collections.Counter(x.name for x in nodes if isinstance(x, Name | Call))
    for statement in statements:
        target, *values = getattr(statement, "operands", None) or [None]
        is_function = values and getattr(values[0], "name", "") == "function"
        if not (is_function and uses[getattr(target, "name", "")] == 1):
            yield from (x for x in walk(statement) if isinstance(x, Call) and x.name in KINDS)


def outcomes(text):
    """For the place of each call that was reached, why it did not translate; "" if it did."""
    found, reached = {}, []
    evaluate, run = interpreter.evaluate, interpreter.run

    def recording(node, scope):
        if isinstance(node, Call) and node.name in KINDS and node.span.source:
            reached.append(node.span.start)
        return evaluate(node, scope)

    def running(statement, scope, shows=False):
        first = len(reached)
        value = run(statement, scope, shows)
        cause = scope.script.causes_by_reason.get(
            getattr(value, "reason", ""), getattr(value, "reason", "")
        )
        for place in reached[first:]:
            found[place] = found.get(place) or cause
        del reached[first:]
        return value

    interpreter.evaluate, interpreter.run = recording, running
    try:
        ast.parse(pf.translate(text))
    except pf.FormulaError:
        pass
    finally:
        interpreter.evaluate, interpreter.run = evaluate, run
    return found


def main(folder, *flags):
    totals, why, shares = collections.defaultdict(lambda: [0, 0]), collections.Counter(), []
    for project in sorted(Path(folder).iterdir()):
        done = count = 0
        for path in sorted(project.iterdir()):
            text = path.read_text(errors="replace")
            try:
                calls = list(calls_in(text))
            except pf.FormulaError as error:
                print(f"{path}: {str(error).splitlines()[0]}")
                continue
            found = outcomes(text)
            for call in calls:
                cause = found.get(call.span.start, "never reached")
                totals[KINDS[call.name]][0] += not cause
                totals[KINDS[call.name]][1] += 1
                done, count = done + (not cause), count + 1
                why[project.name[:18], path.name[-18:], cause[:170]] += bool(cause)
        if count:
            shares.append(done / count)
            print(f"{project.name[:50]:50} {done:4} of {count:4}")
    done, count = map(sum, zip(*totals.values(), strict=True))
    print(f"all: {done} of {count} ({done / count:.0%}); {dict(totals)}")
    print(f"mean share over {len(shares)} projects: {sum(shares) / len(shares):.0%}")
    for key, number in why.most_common() if "--why" in flags else ():
        print(number, *key) if number else None


if __name__ == "__main__":
    main(*sys.argv[1:])
