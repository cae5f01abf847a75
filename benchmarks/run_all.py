"""Run us and the peers side by side, and print each ratio with the agreement beside it.

With no arguments every bench_*.py runs. Name topics to run fewer, as in ``fooof irasa``.
"""

import subprocess
import sys
from pathlib import Path

from timing import shared

BENCHMARKS = {p.stem.removeprefix("bench_"): p for p in Path(__file__).parent.glob("bench_*.py")}


def main(topics: list[str]) -> int:
    if unknown := [topic for topic in topics if topic not in BENCHMARKS]:
        raise SystemExit(f"No benchmark {unknown[0]!r}. Choose from {sorted(BENCHMARKS)}.")
    shared()
    failed = []
    for topic in topics or sorted(BENCHMARKS):
        print(f"\n## {topic}\n", flush=True)
        # A process each, so that one's imports and memory do not count against the next.
        if subprocess.call([sys.executable, BENCHMARKS[topic]]):
            failed.append(topic)
    if failed:
        print(f"\nFailed: {', '.join(failed)}", file=sys.stderr)
    return bool(failed)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
