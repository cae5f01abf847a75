"""fit_sem beside plain semopy on z-scores, and against every lavaan reference."""

import json
import logging
import warnings
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from timing import Row, main, shared, timed

import spectral_sem as sem


def by_parameter(table: pd.DataFrame) -> pd.DataFrame:
    rows = table[["lhs", "op", "rhs", "group"]].fillna("").to_numpy()
    return table.set_axis(
        [str((op, group, sorted([a, b]) if op == "~~" else [a, b])) for a, op, b, group in rows]
    )


def gaps(folder: Path, case: dict, factors: list[float]) -> list[float]:
    """Return the largest gaps to lavaan, each column multiplied by one of ``factors``."""
    table = pd.read_csv(folder / case["data"])
    columns = table.select_dtypes("number").columns
    table[columns] *= np.random.default_rng(0).choice(factors, len(columns))
    options = {key.replace(".", "_"): value for key, value in dict(case["arguments"]).items()}
    with warnings.catch_warnings(action="ignore", category=sem.StatisticsWarning):
        fit = sem.fit_sem((folder / case["model"]).read_text(), table, **options)
    wanted = pd.DataFrame(case["parameters"])
    wanted["group"] = [case["groups"][k - 1] for k in wanted.group] if "group" in wanted else 1
    apart = (
        by_parameter(fit.parameters)[["std", "std_se"]] - by_parameter(wanted)[["std", "std_se"]]
    )
    off = {name: abs(fit.fit_measures[name] - value) for name, value in case["fit"].items()}
    with_units = ("logl", "unrestricted.logl", "aic", "bic") if factors != [1.0] else ()
    others = [gap for name, gap in off.items() if name not in with_units and "gfi" not in name]
    gfi = max(off.get("gfi", 0), off.get("agfi", 0))
    return [apart.abs().to_numpy().max(), off["df"], off["chisq"], np.max(others), gfi]


def run() -> Iterator[Row]:
    import semopy

    logging.disable(logging.WARNING)
    folder = shared() / "reference/sem"
    for number in (1, 2, 3):
        syntax = (folder / f"ouyang_model{number}.lav").read_text()
        table = pd.read_csv(folder / f"ouyang_model{number}.csv")
        z = (table - table.mean()) / table.std()
        theirs, found = timed(lambda s=syntax, z=z: semopy.Model(s).fit(z), repeats=7)
        ours, fit = timed(partial(sem.fit_sem, syntax, table), repeats=7)
        yield Row(
            f"Model {number}: fit_sem with errors and indices / plain semopy's estimates alone",
            f"{ours / theirs:.2f} times the time ({ours:.3f} s / {theirs:.3f} s)",
            "at most 2" if number == 3 else "",
            f"chi-square {fit.fit_measures['chisq']:.3f} / {found.fun * len(table):.3f}",
        )
    cases = [json.loads(path.read_text()) for path in sorted(folder.glob("*.json"))]
    cases = [case for case in cases if "parameters" in case]
    for name, factors in (("as given", [1.0]), ("columns times 1e-12 or 1e6", [1e-12, 1e6])):
        std, df, chisq, others, gfi = np.max([gaps(folder, c, factors) for c in cases], axis=0)
        yield Row(
            f"Largest gap to lavaan in {len(cases)} cases, {name}",
            f"std and its error {std:.0e}; df {df:.0f}; chi-square {chisq:.0e}; GFI and AGFI "
            f"{gfi:.0e}; all other measures {others:.0e}",
            "0.001; 0; 0.01; 0.001; 0.001",
        )


if __name__ == "__main__":
    main(run)
