import json
from pathlib import Path

import pandas as pd
import pytest
from numpy.testing import assert_allclose

from mne_spectral_confounds.cli import main
from spectral_sem import compare_models, fit_anova, fit_model, read_table

DATA = Path(__file__).parents[1] / "linear" / "data"
RUNS = DATA / "lmm_repeated_runs.csv"
TRIALS = DATA / "unbalanced.csv"
MIXED = "exponent ~ group * condition + age + (1 | participant_id)"


def test_spreadsheet_export_to_tables_and_figure(tmp_path, capsys):
    visits = pd.read_csv(DATA / "lmm_three_by_three.csv").rename(columns={"age": "age <years>"})
    visits.loc[3, "exponent"] = None
    table, out = tmp_path / "visits.csv", tmp_path / "out"
    visits.to_csv(table, sep=";", decimal=",", encoding="utf-8-sig", index=False)
    formula = MIXED.replace("age", "`age <years>`")
    assert main(["model", table, out, "--formula", formula, "--reference", "group=b"]) == 0
    printed = capsys.readouterr()
    assert "1 of 147 rows" in printed.err
    assert "a minus b" in printed.out

    fit = fit_model(formula, visits.dropna(), reference={"group": "b"})
    assert_allclose(read_table(out / "model_coefficients.tsv").p, fit.coefficients.p)
    assert_allclose(read_table(out / "model_anova.tsv").p, fit.anova.p)
    contrasts = fit.contrasts("group", by="condition")
    assert_allclose(read_table(out / "model_contrasts.tsv").p_adjusted, contrasts.p_adjusted)
    assert read_table(out / "model_dropped.tsv").row.tolist() == [4]
    assert "left out" in read_table(out / "model_fit.tsv").status[0]
    page = (out / "model_table.html").read_text("utf-8")
    assert "<td>age &lt;years&gt;</td>" in page
    assert "Satterthwaite" in page
    assert (out / "model.png").read_bytes().startswith(b"\x89PNG")
    assert json.loads((out / "model.json").read_text("utf-8"))["settings"]["formula"] == formula


def test_options_reach_the_model_and_old_results_go(tmp_path):
    options = ["--where", "sex=f", "--se", "hc3", "--anova-type", "2", "--alpha", "0.1"]
    call = ["model", DATA / "ancova.csv", tmp_path, *options, "--formula"]
    assert main([*call, "exponent ~ group * age", "--means", "group", "--at", "age=40,60"]) == 0
    women = pd.read_csv(DATA / "ancova.csv").query("sex == 'f'")
    fit = fit_model("exponent ~ group * age", women, se="hc3", anova_type=2, alpha=0.1)
    means = fit.marginal_means("group", at={"age": [40, 60]})
    assert_allclose(read_table(tmp_path / "model_means.tsv").ci_lower, means.ci_lower)
    assert_allclose(read_table(tmp_path / "model_anova.tsv").f, fit.anova.f)
    assert main([*call, "exponent ~ age"]) == 0
    assert not (tmp_path / "model_means.tsv").exists()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["exponent ~ group"], "(1 | participant_id)"),
        ([MIXED, "--means", "sex"], "no fixed predictor"),
        ([MIXED, "--by", "group,condition"], "with --means"),
        ([MIXED, "--reference", "group"], "COLUMN=VALUE"),
        ([MIXED, "--within", "condition"], "--within goes with --anova"),
        ([MIXED, "--compare", "exponent ~ sex + (1 | participant_id)"], "not nested"),
    ],
)
def test_a_wrong_call_writes_nothing(options, message, tmp_path, capsys):
    assert main(["model", RUNS, tmp_path / "out", "--formula", *options]) == 2
    assert message in capsys.readouterr().err
    assert not (tmp_path / "out").exists()


def test_a_binomial_model_with_slopes_and_a_comparison(tmp_path, capsys):
    random = "(1 + within(power) | id)"
    formula = f"correct ~ within(power) * group + between(power) + {random}"
    smaller = f"correct ~ within(power) + {random}"
    options = ["--family", "binomial", "--slopes", "power", "--by", "group", "--compare", smaller]
    call = ["model", TRIALS, tmp_path, "--formula", formula, "--reference", "group=b"]
    assert main([*call, *options]) == 0
    assert "Simple slopes" in capsys.readouterr().out
    fit = fit_model(formula, TRIALS, family="binomial", reference={"group": "b"})
    slopes = fit.slopes("power", by="group")
    assert_allclose(read_table(tmp_path / "model_slopes.tsv").odds_ratio, slopes.odds_ratio)
    assert_allclose(read_table(tmp_path / "model_people.tsv").total, fit.person_effects.total)
    steps = compare_models([fit, fit_model(smaller, TRIALS, family="binomial")]).steps
    assert_allclose(read_table(tmp_path / "model_comparison.tsv").p, steps.p)
    page = (tmp_path / "model_table.html").read_text("utf-8")
    assert all(word in page for word in ("<th>OR</th>", "Slope of", "Log-likelihood", "marginal"))


def test_an_anova_and_then_a_correlation(tmp_path):
    design = ["--within", "load,side", "--between", "group", "--average", "item"]
    assert main(["model", TRIALS, tmp_path, "--anova", "rt", *design, "--correction", "hf"]) == 0
    design = {"within": ["load", "side"], "between": "group", "average": "item"}
    expected = fit_anova(TRIALS, "rt", **design, correction="hf").anova
    assert_allclose(read_table(tmp_path / "model_anova.tsv").p_corrected, expected.p_corrected)
    assert "Huynh-Feldt" in (tmp_path / "model_table.html").read_text("utf-8")
    assert main(["model", TRIALS, tmp_path, "--correlate", "n", "rt", "--where", "side=left"]) == 0
    left = pd.read_csv(TRIALS).query("side == 'left'")
    centred = left[["n", "rt"]] - left.groupby("id")[["n", "rt"]].transform("mean")
    assert_allclose(read_table(tmp_path / "model_correlations.tsv").r, centred.corr().n["rt"])
    assert not (tmp_path / "model_sphericity.tsv").exists()


def test_tukeys_adjustment(tmp_path):
    formula = "rt ~ group + (1 | id)"
    assert main(["model", TRIALS, tmp_path, "--formula", formula, "--adjust", "tukey"]) == 0
    expected = fit_model(formula, TRIALS).contrasts("group", adjust="tukey").p_adjusted
    assert_allclose(read_table(tmp_path / "model_contrasts.tsv").p_adjusted, expected)
