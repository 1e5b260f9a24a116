"""Record what is public: `python tests/api/record.py` after adding a name, option or member.

It rewrites the options that `help(pf.fit)` lists, and the signatures and options in
`public_names.txt`. Read the diff: a line may gain an argument, and must lose nothing.
"""

import re
from pathlib import Path

from test_public_names import options, signatures

import panelform as pf
from panelform.api.option_help import BUILT_IN_TEXT, describe_options
from panelform.api.registry import get_model

described = "".join(describe_options(get_model(name)) for name in pf.list_models())
BUILT_IN_TEXT.write_text(described.rstrip() + "\n\n", encoding="utf-8")

record = Path(__file__).with_name("public_names.txt")
text = record.read_text(encoding="utf-8")
for section, lines in {"signatures": signatures(), "options": options()}.items():
    start, end = re.search(rf"\[{section}\]\n(.*?)\n\n", text, re.DOTALL).span(1)
    text = text[:start] + "\n".join(lines) + text[end:]
record.write_text(text, encoding="utf-8")
