"""How long `read_table` takes on a large CSV file, beside `pandas.read_csv`."""

import statistics
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

import sklm
from benchmarks.common import timed
from benchmarks.rows import Row

N_ROWS = 1_000_000
TARGET = 2


def simulated_tables() -> dict[str, pd.DataFrame]:
    rng = np.random.default_rng(0)
    subject, visit = np.divmod(np.arange(N_ROWS), 5)
    answers = {f"item{j}": rng.integers(2, size=N_ROWS) for j in range(8)}
    numbers = pd.DataFrame({"id": subject, "day": 90 * visit + rng.integers(30, size=N_ROWS), **answers})
    numbers["age"] = rng.normal(80, 8, N_ROWS).round(1)
    numbers["weight"] = np.where(rng.random(N_ROWS) < 0.1, np.nan, rng.normal(70, 10, N_ROWS).round(2))
    mixed = numbers.assign(
        id=[f"P{number:07d}" for number in subject],
        day=pd.Timestamp("2015-01-01") + pd.to_timedelta(numbers["day"] + subject % 900, "D"),
        home=[f"Home {number}" for number in subject % 500],
        falls=rng.choice(["yes", "no", ""], N_ROWS),
    )
    return {"numbers": numbers, "text ids, dates, names and yes/no too": mixed}


def csv_files(repeats: int) -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "panel.csv")
        for name, table in simulated_tables().items():
            table.to_csv(path, index=False)
            turns = [
                [timed(lambda read=read: read(path), 1)[0] for read in (sklm.read_table, pd.read_csv)]
                for _ in range(2 * repeats + 1)
            ]
            own, peer = map(statistics.median, zip(*turns, strict=True))
            result = f"{own / peer:.2f} × the time of pandas {pd.__version__}"
            yield Row(
                f"Reading 1,000,000 rows of CSV: {name}", own, result, f"≤ {TARGET} ×", own <= TARGET * peer
            )
