"""Draw the pictures by running their pages' own examples."""

import contextlib
import re
from pathlib import Path

import matplotlib

matplotlib.use("Agg")
matplotlib.rcParams["savefig.dpi"] = 110

docs = Path(__file__).resolve().parent
with contextlib.chdir(docs / "images"):
    for page in ("paper.md", "ranking.md", "continuous-time.md", "assessors.md", "subjects.md"):
        exec("\n".join(re.findall(r"```python\n(.*?)```", (docs / page).read_text("utf-8"), re.DOTALL)), {})
