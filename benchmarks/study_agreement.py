"""The largest differences from R's psych, pROC and cocor."""

import json
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from timing import Row, main, shared

import spectral_sem as sem


def row(work: str, ours: Any, theirs: Any) -> Row:
    gap = np.abs(np.asarray(ours, dtype=float) - np.asarray(theirs, dtype=float)).max()
    return Row(work, f"{gap:.0e}", "1e-6")


def zou(case: dict[str, Any]) -> list[float]:
    """Build data with exactly the correlations of the case."""
    jk, jh, kh = case["r_jk"], case["r_jh"], case["r_kh"]
    noise = np.random.default_rng(0).normal(size=(case["n"], 3))
    white = np.linalg.qr(noise - noise.mean(axis=0))[0]
    table = pd.DataFrame(white @ np.linalg.cholesky([[1, jk, jh], [jk, 1, kh], [jh, kh, 1]]).T)
    found = sem.compare_correlations(table, (0, 1), (0, 2), method="pearson", interval="zou")
    return [found.ci_lower, found.ci_upper, found.equivalence_lower, found.equivalence_upper]


def run() -> Iterator[Row]:
    folder = shared() / "reference/agreement"

    def read(name: str) -> Any:
        return json.loads((folder / f"{name}.json").read_text())

    for name in ("icc_shrout_fleiss", "icc_simulated_60x3"):
        known = pd.DataFrame(read(name)["results"]).set_index("type").rename(columns=str.lower)
        ours = sem.icc(folder / f"{name}.csv")[known.columns]
        yield row(f"Six ICCs with intervals, F and p (psych), {name}", ours, known)

    known = read("roc_asah")
    roc = sem.roc(folder / "asah.csv", known["markers"], group="outcome", positive="Poor")
    yield row(
        "AUC with DeLong's interval (pROC)",
        roc.table[["auc", "ci_lower", "ci_upper"]],
        [[marker["auc"], *marker["delong_ci95"]] for marker in known["markers"].values()],
    )
    yield row(
        "DeLong's paired z, p and interval (pROC)",
        roc.comparisons[["z", "p", "ci_lower", "ci_upper"]],
        [[pair["z"], pair["p"], *pair["difference_ci95"]] for pair in known["paired_delong"]],
    )
    cases = read("zou_overlapping")["cases"]
    yield row(
        f"Zou's 95% and 90% intervals (cocor), {len(cases)} cases",
        [zou(case) for case in cases],
        [case["zou_ci95"] + case["zou_ci90"] for case in cases],
    )


if __name__ == "__main__":
    main(run)
