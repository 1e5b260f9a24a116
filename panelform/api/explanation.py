"""What `explain` returns: the route and why, the equation, the transform and the assumptions."""

from __future__ import annotations

from dataclasses import dataclass, replace
from html import escape

from panelform import r_calls
from panelform.api.registry import Route
from panelform.design import Design
from panelform.design.sample import describe_dropped
from panelform.errors import listing
from panelform.estimation.model import Plan
from panelform.formula import Formula
from panelform.results import Call
from panelform.results.summary import labelled_html, labelled_lines

_WIDTH = 88
# A Markdown viewer looks for $, \ and @@ even inside HTML, so a column's name must not show them.
_ENTITIES = str.maketrans({sign: f"&#{ord(sign)};" for sign in "$\\@"})


@dataclass(frozen=True, repr=False)
class Explanation:
    """What a call of `fit` would do. Print it, or let a notebook typeset it.

    Attributes
    ----------
    model_name : str
        The model that would be fitted.
    reason : str
        Why the call leads to that model.
    plan : Plan
        The equation, the transform, the assumptions and the R call.
    facts : list of (str, str)
        The labelled lines that are printed.
    """

    model_name: str
    reason: str
    plan: Plan
    facts: list[tuple[str, str]]

    def __repr__(self) -> str:
        lines = labelled_lines(self.facts, _WIDTH)
        assumptions = [(f"{k}", text) for k, text in enumerate(self.plan.assumptions, 1)]
        if assumptions:
            lines += ["Assumptions", *("  " + s for s in labelled_lines(assumptions, _WIDTH - 2))]
        return "\n".join([self.plan.title, "=" * _WIDTH, *lines])

    def _repr_markdown_(self) -> str:
        """Markdown, since every notebook viewer typesets its mathematics.

        The plain equation stays, as it defines the letters that the assumptions use.
        """
        items = "".join(f"<li>{escape(text)}</li>" for text in self.plan.assumptions)
        assumptions = f"<p><strong>Assumptions</strong></p><ol>{items}</ol>" if items else ""
        parts = [
            _untypeset(f"<p><strong>{escape(self.plan.title)}</strong></p>"),
            f"$${self.plan.latex}$$" if self.plan.latex else "",
            _untypeset(labelled_html(self.facts) + assumptions),
        ]
        return "\n\n".join(filter(None, parts))


def _untypeset(html: str) -> str:
    """One line of HTML in which neither Markdown nor MathJax reads a column's name."""
    line = " ".join(html.translate(_ENTITIES).split())
    return f'<div class="tex2jax_ignore mathjax_ignore">{line}</div>'


def build_explanation(
    formula: Formula, route: Route, plan: Plan, call: Call, design: Design | None
) -> Explanation:
    plan = replace(plan, r_call=_r_call(formula, route, plan, call, design))
    clusters = " and ".join(call.vcov.columns) or ("unit" if call.vcov.name == "cluster" else "")
    facts = [
        ("Formula", formula.text),
        ("Model", f"{route.model.name}, because {route.reason}"),
        ("Equation", plan.equation),
        ("Transform", plan.transform),
        ("Std. errors", call.vcov.name + (f", by {clusters}" if clusters else "")),
    ]
    if design is not None:
        index = design.source.known_index
        dropped = describe_dropped(design.dropped_rows)
        rows = f"{design.n_rows:,} before any transform"
        gmm_sets = [gmm.span.text for gmm in formula.gmm_instruments]
        facts += [
            ("Index", f"{index} (from {index.origin})" if index else ""),
            ("Regressors", listing(design.regressors.without_intercept().names, 12)),
            ("Instruments", listing([*gmm_sets, *design.instruments.names], 12)),
            ("Rows", f"{rows}; dropped, {dropped}" if dropped else rows),
        ]
        if call.model == "linear":
            from panelform.treatment.staggered import staggered_notes

            facts += [("Note", note) for note in staggered_notes(design)]
    if plan.r_call and (design is not None or not formula.has_dot):  # else the terms are not known
        r_call = str(plan.r_call)
        facts += [("In R", r_call), ("R differs", r_calls.differences(r_call, call, design))]
    return Explanation(route.model.name, route.reason, plan, [fact for fact in facts if fact[1]])


def _r_call(formula: Formula, route: Route, plan: Plan, call: Call, design: Design | None) -> str:
    """A model from outside may put its own in its plan."""
    index = None if design is None else design.source.known_index
    if index is not None and index.time is not None:  # R must be told the index that was found
        call = replace(call, settings=replace(call.settings, index=(index.unit, index.time)))
        plan = route.model.plan_for(formula, call)
    own = plan.r_call(design) if callable(plan.r_call) else plan.r_call
    return own or r_calls.r_call(formula, call, design)
