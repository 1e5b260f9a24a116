"""Arguments of R's functions that change no value, and other names for the rest."""

from dataclasses import replace

from panelform.compat.r.expressions.dates import DATE_ORDERS
from panelform.rtext.tree import Call, Literal, Name, Node

_FLAG = "TRUE FALSE"
_DISTRIBUTIONS = "norm logis t chisq f"
# For some functions, the values of each argument that give what leaving it out gives.
_IDLE_BY_NAMES = {
    " ".join(f"p{x} q{x}" for x in _DISTRIBUTIONS.split()): {"log.p": "FALSE"},
    "dnorm dlogis dchisq": {"log": "FALSE"},
    "pchisq qchisq dchisq": {"ncp": "0"},
    "which": {"arr.ind": "FALSE", "useNames": "TRUE"},
    "order": {"method": "'auto' 'shell'"},  # radix sorts text by its bytes
    "match": {"incomparables": "NULL FALSE"},
    "unique duplicated anyDuplicated": {"incomparables": "FALSE"},
    "anyDuplicated": {"fromLast": "FALSE"},
    "as.vector": {"mode": "'any'"},
    "lengths": {"use.names": "TRUE"},
    "anyNA": {"recursive": "FALSE"},
    "prop.table proportions": {"margin": "NULL"},
    "cov": {"method": "'pearson'"},
    "mad": {"low": "FALSE", "high": "FALSE"},
    "rowSums rowMeans": {"dims": "1"},
    "shift": {"give.names": "FALSE"},
    "rollapplyr": {"align": "'right'"},
    "frollmean frollsum": {"hasNA": "NA TRUE"},
    "nafill": {"nan": "NA"},
    "Reduce": {"right": "FALSE"},
    "apply tapply": {"simplify": "TRUE"},
    "tapply": {"default": "NA"},
    "fct_infreq": {"ordered": "NA", "w": "NULL"},
    "fct_lump fct_lump_n": {"ties.method": "'min'", "w": "NULL"},
    "str_to_lower str_to_upper str_to_title str_to_sentence": {"locale": "'en'"},
    "nchar": {"allowNA": _FLAG, "keepNA": "NA"},
    "nzchar": {"keepNA": "FALSE"},
    "make.names": {"allow_": "TRUE"},
    "grep grepl sub gsub regexpr strsplit": {"useBytes": "FALSE"},
    "str_extract_all": {"simplify": "FALSE"},
    "regex": {"multiline": "FALSE", "comments": "FALSE", "dotall": "FALSE"},
    "paste paste0": {"recycle0": "FALSE"},
    "file.path": {"fsep": "'/'"},
    "format formatC": {"decimal.mark": "'.'", "drop0trailing": "FALSE"},
    "format": {"justify": "'left'"},
    "format strftime": {"usetz": "FALSE"},
    "parse_number parse_double parse_integer": {"trim_ws": "TRUE"},
    "as.Date": {"optional": _FLAG},  # where TRUE makes R give NA for an error, this raises
    "as.POSIXct": {"optional": "FALSE"},
    f"{DATE_ORDERS} parse_date_time month wday": {"locale": "'C' 'en_US' 'en_US.UTF-8' 'English'"},
    "parse_date_time": {"truncated": "0", "exact": "FALSE"},
    "quarter": {"fiscal_start": "1"},
    "quarters": {"abbreviate": _FLAG},
    "as_date": {"tz": "NULL"},
    "if_else": {"missing": "NULL"},
    "lag lead dplyr.lag dplyr.lead": {"order_by": "NULL"},
    "factor": {"nmax": "NA"},
    "stop": {"call.": _FLAG},
    "data.frame": {"check.rows": "FALSE"},
    "as.data.frame": {"optional": "FALSE", "row.names": "NULL"},
    "as_tibble": {".name_repair": "'check_unique'", "rownames": "NULL"},
    "cbind": {"deparse.level": "1"},
    "tail": {"keepnums": "FALSE"},
    "spread": {"drop": "TRUE"},
    "pivot_wider": {"id_expand": "FALSE", "names_expand": "FALSE"},
}
_IDLE = {
    (name, key): values.split()
    for names, arguments in _IDLE_BY_NAMES.items()
    for name in names.split()
    for key, values in arguments.items()
}
# R's name for an argument, and its name in pf.compat.r.
_RENAMED = {(f"p{x}", "q"): "x" for x in _DISTRIBUTIONS.split()}
_RENAMED |= {(f"q{x}", "p"): "x" for x in _DISTRIBUTIONS.split()}
_RENAMED |= {(f"{x}logis", "location"): "mean" for x in "pqd"}
_RENAMED |= {(f"{x}logis", "scale"): "sd" for x in "pqd"}
_RENAMED |= {("unname", "obj"): "x", ("fct_drop", "f"): "x"}
_RENAMED |= {("is.element", "el"): "x", ("is.element", "set"): "table"}


def without_idle_arguments(node: Call) -> Call:
    """The node itself, if it has none and its arguments keep their names."""
    kept = tuple(
        (_RENAMED.get((node.name, key or ""), key), x)
        for key, x in node.arguments
        if _spelling(x) not in _IDLE.get((node.name, key or ""), ())
    )
    return node if kept == node.arguments else replace(node, arguments=kept)


def _spelling(value: Node | None) -> str:
    if isinstance(value, Literal):
        return repr(value.value).removesuffix(".0")
    name = value.name if isinstance(value, Name) else ""
    return {"T": "TRUE", "F": "FALSE"}.get(name, name)
