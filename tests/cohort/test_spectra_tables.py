"""Tables of ready-made spectra."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

FREQS = np.arange(1, 45.5, 0.5)
TRUTH = {("01", "Cz"): 1.0, ("01", "Pz"): 1.2, ("02", "Cz"): 1.8, ("02", "Pz"): 2.0}


def long_table():
    parts = [
        pd.DataFrame({"id": person, "channel": name, "freq": FREQS, "psd": 30 / FREQS**exponent})
        for (person, name), exponent in TRUTH.items()
    ]
    return pd.concat(parts, ignore_index=True)


def by_channel():
    return long_table().pivot(index=["id", "freq"], columns="channel", values="psd").reset_index()


def by_frequency():
    table = long_table().pivot(index=["id", "channel"], columns="freq", values="psd")
    return table.rename(columns="{:g} Hz".format).reset_index()


@pytest.fixture
def write(tmp_path):
    def to_csv(table, name="spectra.csv", **options):
        (tmp_path / "in").mkdir(exist_ok=True)
        table.to_csv(tmp_path / "in" / name, index=False, **options)
        return tmp_path / "in" / name

    return to_csv


@pytest.mark.parametrize("options", [{}, {"sep": ";", "decimal": ",", "encoding": "utf-16"}])
@pytest.mark.parametrize("layout", [long_table, by_channel, by_frequency])
def test_layouts(write, measure, layout, options):
    table = measure(write(layout().sample(frac=1, random_state=0), **options)).features
    table = table.sort_values(["participant_id", "ch_name"])
    assert list(zip(table["participant_id"], table["ch_name"], strict=True)) == list(TRUTH)
    assert_allclose(table["exponent"], list(TRUTH.values()), atol=1e-6)
    assert_allclose(table["offset"], np.log10(30), atol=1e-6)


def test_a_table_a_person_with_a_participants_table(write, measure):
    for person, rows in by_channel().groupby("id"):
        write(rows.drop(columns="id"), f"sub-{person}_task-rest.csv")
    folder = write(pd.DataFrame({"id": [2, 1], "age": [40, 30]}), "participants.csv").parent
    table = measure(folder).features
    assert table["age"].tolist() == [30, 30, 40, 40]
    assert set(table["task"]) == {"rest"}
    assert_allclose(table["exponent"], list(TRUTH.values()), atol=1e-6)


def test_only_the_person_whose_rows_changed_is_redone(write, run, tmp_path):
    table = long_table()
    run(write(table), tmp_path / "out")
    table.loc[table["id"] == "02", "psd"] *= 2
    assert run(write(table), tmp_path / "out").n_reused == 1


@pytest.mark.parametrize(
    ("table", "options", "reason"),
    [
        (long_table().rename(columns={"psd": "Power (dB)"}), {}, "linear power"),
        (by_channel().rename(columns={"Cz": "Cz_dB"}), {}, "linear power"),
        (by_channel().rename(columns={"Cz": "log_power"}), {}, "linear power"),
        (long_table().assign(psd=lambda t: np.log10(t["psd"]) - 9), {}, "linear power"),
        (long_table().drop(columns="id"), {}, "several values for Cz at 1 Hz"),
        (long_table().drop(columns="freq"), {}, "has the columns"),
        (long_table().assign(power=1), {}, "Keep one"),
        (long_table(), {"method": "irasa"}, "needs the time series"),
        (long_table(), {"reference": "average"}, "cannot apply to a table"),
    ],
)
def test_unusable_table_says_why(write, measure, table, options, reason):
    outputs = measure(write(table), **options)
    assert reason in outputs.status["status"][0]
    assert outputs.features.empty
