"""Side-by-side timing, shared by the benchmarks.

Each ``bench_<topic>.py`` has a ``run()`` that yields one `Row` a comparison and ends in
``main(run)``.
"""

import os
import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import TypeVar

from threadpoolctl import threadpool_limits

T = TypeVar("T")


@dataclass(frozen=True)
class Row:
    work: str
    measured: str
    target: str = ""
    agreement: str = ""


def shared() -> Path:
    """Return the folder of real data."""
    folder = os.environ.get("SPECTRAL_CONFOUNDS_SHARED")
    if not folder or not Path(folder).is_dir():
        raise SystemExit("Set SPECTRAL_CONFOUNDS_SHARED to the folder of real data.")
    return Path(folder).resolve()


def timed(
    work: Callable[[], T], *, repeats: int = 1, clock: Callable[[], float] = time.process_time
) -> tuple[float, T]:
    """Return the best time of ``work`` with one BLAS thread, and its result.

    The default clock is processor time, which other load on the machine barely moves. Pass
    ``time.perf_counter`` for work that runs on several threads or in other processes.
    """
    best = float("inf")
    with threadpool_limits(1):
        for _ in range(repeats):
            start = clock()
            result = work()
            best = min(best, clock() - start)
    return best, result


def main(run: Callable[[], Iterable[Row]]) -> None:
    """Print the rows of a benchmark as a Markdown table."""
    print("| Work | Measured | Target | Agreement |\n|---|---|---|---|", flush=True)
    for row in run():
        print(f"| {row.work} | {row.measured} | {row.target} | {row.agreement} |", flush=True)
