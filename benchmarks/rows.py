"""One line of the speed table."""

from dataclasses import dataclass

HEADER = ["Work", "sklm", "Result", "Target", "Met", "Log-likelihood", "Peak memory"]


def seconds_text(seconds: float) -> str:
    return f"{seconds * 1e3:.3g} ms" if seconds < 1 else f"{seconds:.1f} s"


@dataclass(frozen=True)
class Row:
    work: str
    seconds: float | None
    result: str = ""
    target: str = ""
    met: bool | None = None
    log_likelihood: str = ""
    gigabytes: float | None = None

    def cells(self) -> list[str]:
        return [
            self.work,
            "" if self.seconds is None else seconds_text(self.seconds),
            self.result,
            self.target,
            "" if self.met is None else "yes" if self.met else "NO",
            self.log_likelihood,
            "" if self.gigabytes is None else f"{self.gigabytes:.2f} GB",
        ]
