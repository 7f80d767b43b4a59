"""Rows of the speed table that set this checkout beside the first release, each in a process of its own."""

import shutil
import subprocess
import sys
import tarfile
import tempfile
from collections.abc import Iterator
from functools import cache
from io import BytesIO
from pathlib import Path
from typing import Any

from benchmarks.common import isolated
from benchmarks.rows import Row, seconds_text

RELEASE = "4eb33c1"
# A maximum this much lower is the same one, less exactly found.
_SAME = 0.05


@cache
def release() -> Path:
    """A folder with the release's package and today's benchmarks, in which both have compiled their kernels."""
    folder, root = Path(sys.prefix) / f"sklm-{RELEASE}", Path(__file__).parents[1]
    if not (folder / "sklm").exists():
        archive = subprocess.run(
            ["git", "archive", RELEASE, "sklm"], cwd=root, capture_output=True, check=True
        )
        with tarfile.open(fileobj=BytesIO(archive.stdout)) as files:
            files.extractall(folder, filter="data")
    shutil.copytree(root / "benchmarks", folder / "benchmarks", dirs_exist_ok=True)
    for own in (folder, root):
        isolated("compile_kernels", folder=own)
    return folder


def _beside(
    work: str, now: dict[str, Any], before: dict[str, Any], target: float, as_small: bool = False
) -> Row:
    ratio, values = before["seconds"] / now["seconds"], (now["log_likelihood"], before["log_likelihood"])
    result = f"{ratio:.2f} × {RELEASE} ({seconds_text(before['seconds'])}, {before['gigabytes']:.2f} GB)"
    met = ratio >= target and values[0] > values[1] - _SAME and now.get("met", True)
    met &= not as_small or now["gigabytes"] <= before["gigabytes"]
    reached = "{:,.3f} (then {:,.3f})".format(*values)
    return Row(work, now["seconds"], result, f"≥ {target} ×", met, reached, now["gigabytes"])


def _both(*arguments: object, **environment: str) -> tuple[dict[str, Any], dict[str, Any]]:
    before = isolated(*arguments, folder=release(), **environment)
    return isolated(*arguments, **environment), before


def search(repeats: int) -> Iterator[Row]:
    now, before = _both("search", repeats)
    yield _beside("The paper's search, two cores", now, before, 2.5)
    ratio = now["one_core"] / now["seconds"]
    yield Row(
        "The same on one core",
        now["one_core"],
        f"two cores are {ratio:.2f} × faster",
        "≥ 1.6 ×",
        ratio >= 1.6,
    )


def readme(repeats: int) -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder:
        cold, *warm = (_both("readme", NUMBA_CACHE_DIR=folder) for _ in range(1 + repeats))
    yield _beside("The default search on PBC, after installing", *cold, 2)
    medians = (sorted(own, key=lambda run: run["seconds"])[repeats // 2] for own in zip(*warm, strict=True))
    yield _beside("The same in a later process", *medians, 2)


def schools(repeats: int) -> Iterator[Row]:
    yield _beside("The search with random effects on `egsingle`", *_both("schools"), 3)


def country(repeats: int) -> Iterator[Row]:
    for n_patients, n_homes in ((100_000, 1_500), (1_000_000, 15_000)):
        work = f"{n_patients:,} patients, {n_homes:,} homes, random effects"
        yield _beside(work, *_both("homes", n_patients, n_homes, 2), 2, as_small=True)


def report(repeats: int) -> Iterator[Row]:
    yield _beside("The report for 15,000 homes", *_both("report"), 4)
