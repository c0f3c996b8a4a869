"""Runs the code of tour.md, and saves each block's `ax` as the picture that follows the block."""

import re
from pathlib import Path
from typing import Any

import matplotlib

DOCS = Path(__file__).parent
FIGURE = re.compile(r"^```python\n(.*?)^```\n\n!\[.*?\]\((.*?)\)", re.MULTILINE | re.DOTALL)

matplotlib.use("Agg")
matplotlib.rcParams["figure.figsize"] = 6, 4
namespace: dict[str, Any] = {}
for code, picture in FIGURE.findall((DOCS / "tour.md").read_text(encoding="utf-8")):
    exec(code, namespace)
    namespace["ax"].figure.savefig(DOCS / picture, dpi=90, metadata={"Software": None})
