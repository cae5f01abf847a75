import json

import numpy as np
import pandas as pd
import pytest

from mne_spectral_confounds.cli import main
from spectral_sem import fit_exgauss, read_table


@pytest.fixture
def trials():
    rng = np.random.default_rng(0)
    cells = pd.MultiIndex.from_product([["001", "002"], ["easy", "hard"], range(100)])
    table = cells.to_frame(index=False, name=["participant_id", "load", "trial"])
    times = rng.normal(0.45, 0.06, 400) + rng.exponential(0.1, 400)
    return table.assign(rt=times.round(4), hit=(table["trial"] > 4).astype(int))


def test_spreadsheet_export_to_tables_and_figure(trials, tmp_path, capsys):
    table, out = tmp_path / "trials.csv", tmp_path / "out"
    trials.to_csv(table, sep=";", decimal=",", encoding="utf-8-sig", index=False)
    options = ["--rt", "rt", "--by", "participant_id", "--by", "load", "--correct", "hit"]
    assert main(["rt", table, out, *options]) == 0
    cells = read_table(out / "exgauss.tsv")
    assert cells["participant_id"].tolist() == ["001", "001", "002", "002"]
    assert cells["tau"][3] == pytest.approx(fit_exgauss(trials["rt"][305:]).tau)
    assert read_table(out / "exgauss_wide.tsv")["tau_hard"][1] == cells["tau"][3]
    assert read_table(out / "exgauss_dropped.tsv")["reason"].tolist() == ["incorrect"] * 20
    assert (out / "exgauss.png").read_bytes().startswith(b"\x89PNG")
    assert json.loads((out / "rt.json").read_text())["settings"]["unit"] == "s"
    assert "Left out: 20 incorrect" in capsys.readouterr().out


def test_cells_too_small_to_fit_still_get_their_rows(trials, tmp_path, capsys):
    trials.to_csv(table := tmp_path / "trials.csv", index=False)
    assert main(["rt", table, tmp_path, "--rt", "rt", "--by", "trial"]) == 0
    assert set(read_table(tmp_path / "exgauss.tsv")["status"]) == {"too_few_trials"}
    assert "100 of 100 cells" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("options", "message"),
    [(["--rt", "latency"], "no column 'latency'"), (["--rt", "rt", "--rt-min", "200"], "in s")],
)
def test_wrong_call_writes_nothing(trials, tmp_path, capsys, options, message):
    trials.to_csv(table := tmp_path / "trials.csv", index=False)
    assert main(["rt", table, tmp_path / "out", *options]) == 2
    assert message in capsys.readouterr().err
    assert not (tmp_path / "out").exists()
