"""Draw the pictures in paper.md by running that page's own examples."""

import contextlib
import re
from pathlib import Path

import matplotlib

matplotlib.use("Agg")
matplotlib.rcParams["savefig.dpi"] = 110

docs = Path(__file__).resolve().parent
with contextlib.chdir(docs / "images"):
    exec("\n".join(re.findall(r"```python\n(.*?)```", (docs / "paper.md").read_text("utf-8"), re.DOTALL)), {})
