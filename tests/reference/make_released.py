"""The numbers that tests/api/test_released.py holds later versions to.

Run it with the released version installed: python tests/reference/make_released.py
"""

import json
import sys
from pathlib import Path

HERE = Path(__file__).parent
sys.path.append(str(HERE.parent / "support"))

from released_calls import CALLS, label, numbers  # noqa: E402

lines = [f"{json.dumps(label(call))}: {json.dumps(numbers(call))}" for call in CALLS]
(HERE / "released.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")
