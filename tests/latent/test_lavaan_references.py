import json
from contextlib import nullcontext

import numpy as np
import pandas as pd
import pytest

import spectral_sem as sem

HS = ("configural", "covariates", "fiml", "heywood", "listwise", "metric", "mlr", "scalar")
CASES = [
    "hs1939",
    *(f"hs1939_{name}" for name in (*HS, "two_outcomes")),
    "mipdb_blocks",
    "political_democracy",
    *(f"ouyang_model{k}" for k in (1, 2, 3)),
]


def keyed(table):
    rows = table[["lhs", "op", "rhs", "group"]].fillna("").to_numpy()
    keys = [str((op, group, sorted([a, b]) if op == "~~" else [a, b])) for a, op, b, group in rows]
    return table.set_axis(keys).sort_index()


def check(folder, name, *, rescale=False, syntax=None):
    case = json.loads((folder / f"{name}.json").read_text())
    table = pd.read_csv(folder / case["data"])
    if rescale:
        columns = table.select_dtypes("number").columns
        table[columns] *= np.random.default_rng(1).choice([1e-12, 1.0, 1e6], len(columns))
    options = {key.replace(".", "_"): value for key, value in dict(case["arguments"]).items()}
    admissible = case.get("admissible", True)
    with nullcontext() if admissible else pytest.warns(sem.StatisticsWarning, match="'x1'"):
        fit = sem.fit_sem(syntax or (folder / case["model"]).read_text(), table, **options)
    assert fit.converged
    assert fit.admissible == admissible
    wanted = pd.DataFrame(case["parameters"])
    wanted["group"] = [case["groups"][k - 1] for k in wanted.group] if "group" in wanted else 1
    wanted, found = keyed(wanted), keyed(fit.parameters)
    assert list(found.index) == list(wanted.index)
    for column, tolerance in {"std": 1e-4, "std_se": 1e-4, "z": 1e-3, "p": 1e-4}.items():
        np.testing.assert_allclose(found[column], wanted[column].astype(float), atol=tolerance)
    if not rescale:
        np.testing.assert_allclose(found.est, wanted.est, rtol=1e-3, atol=1e-6)
        np.testing.assert_allclose(found.se, wanted.se, rtol=1e-3)
    for measure, value in case["fit"].items():
        if not (rescale and measure in ("logl", "unrestricted.logl", "aic", "bic")):
            assert fit.fit_measures[measure] == pytest.approx(value, abs=1e-3), measure
    explained = fit.r_squared.set_index("variable").r_squared
    for variable, value in (case.get("r2") or {}).items():
        assert explained[variable] == pytest.approx(value or np.nan, abs=1e-4, nan_ok=True)


@pytest.mark.parametrize("rescale", [False, True])
@pytest.mark.parametrize("name", CASES)
def test_matches_lavaan(shared, name, rescale):
    check(shared / "reference/sem", name, rescale=rescale)


def segments(stem):
    return [f"{stem}{k}" for k in (1, 2, 3, 4)]


@pytest.mark.parametrize("rescale", [False, True])
def test_built_model_3_matches_lavaan(bundled, speed, rescale):
    syntax = sem.aperiodic_speed_model(
        speed, offset=segments("n"), exponent=segments("beta"), alpha=segments("alpha")
    )
    check(bundled, "ouyang_model3", syntax=syntax, rescale=rescale)


def test_built_models_1_and_2_match_lavaan(shared, speed):
    folder = shared / "reference/sem"
    check(folder, "ouyang_model1", syntax=sem.alpha_speed_model(speed, alpha=segments("alpha")))
    check(folder, "ouyang_model2", syntax=sem.spectrum_speed_model(speed))


def test_invariance_tests_match_lavaan(shared):
    folder = shared / "reference/sem"
    levels = {"scalar": ["loadings", "intercepts"], "configural": [], "metric": "loadings"}
    syntax, table = (folder / "hs1939.lav").read_text(), folder / "hs1939.csv"
    fits = {k: sem.fit_sem(syntax, table, group="school", group_equal=v) for k, v in levels.items()}
    found = sem.compare_sem(fits).to_data_frame()
    wanted = pd.read_json(folder / "hs1939_invariance_lrt.json")
    assert list(found.model) == list(wanted.model)
    np.testing.assert_allclose(
        found.iloc[:, 1:].to_numpy(), wanted.iloc[:, [1, 2, 3, 4, 5, 7, 6, 8]], atol=1e-4
    )
