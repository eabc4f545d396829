"""The manual's Python examples."""

import re
from pathlib import Path


def examples_in(page, *, holding):
    text = (Path(__file__).parents[2] / "docs" / page).read_text(encoding="utf-8")
    return [block for block in re.findall(r"```python\n(.*?)```", text, re.DOTALL) if holding in block]
