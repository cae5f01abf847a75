"""Users' labels can be read in every figure, and stay text in every table."""

import warnings
from itertools import combinations

import matplotlib.pyplot as plt
import numpy as np
import openpyxl
import pandas as pd
import pytest

import mne_spectral_confounds as msc
import spectral_sem as sem
from spectral_common.figure_labels import wrap
from spectral_common.figures import finish
from spectral_common.fonts import for_a_browser

GROUP = "Mild cognitive impairment (amnestic type) with a family history"
COLUMN = "mean_reaction_time_in_the_incongruent_condition_of_the_flanker_task"
IN_ANOTHER_FONT = "\N{SCRIPT SMALL G}"  # matplotlib brings it in STIX, and not in DejaVu Sans
IN_NO_FONT = "\U0003fff0"  # Unicode has not assigned it


def people(group=GROUP, column=COLUMN):
    rng = np.random.default_rng(0)
    x = rng.normal(np.repeat([7, 5], 45))
    columns = {column: x, "y": rng.normal(x), "g": np.repeat([group, "controls"], 45)}
    return pd.DataFrame(columns | {"site": [f"{group[:30]} {number}" for number in range(9)] * 10})


def conditions(table):
    raw = msc.confounds.simulate_raw(["Fz", "Cz", "Pz", "C3", "C4"], duration=40, rng=0)
    raw.annotations.append([0, 20], [20, 20], list(table["g"].unique()))
    return raw.fit_aperiodic(by="condition", verbose="error")


PLOTS = {
    "model": lambda t: sem.fit_model(f"`{t.columns[0]}` ~ g", t).plot(),
    "many levels": lambda t: sem.fit_model("y ~ site", t).plot(),
    "groups": lambda t: sem.compare_groups(t, [t.columns[0], "y"], group="g").plot(),
    "roc": lambda t: sem.roc(t, t.columns[0], group="g", positive=t["g"][0]).plot(),
    "agreement": lambda t: sem.bland_altman(t, [t.columns[0], "y"]).plot(),
    "paths": lambda t: sem.fit_sem_by(f"y ~ `{t.columns[0]}`", t, by="g").plot(),
    "spectra": lambda t: conditions(t).plot(),
    "maps": lambda t: conditions(t).plot_topomap(),
}


@pytest.mark.parametrize("name", PLOTS)
@pytest.mark.parametrize("labels", [(GROUP, COLUMN), ("轻度认知障碍患者", "闭眼静息状态下的功率")])
def test_no_label_is_cut_off_or_covers_another(name, labels):
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "No font on this computer")
        figure = PLOTS[name](people(*labels))
    figure.draw_without_rendering()  # which warns of a missing letter, or of a collapsed layout
    for panel in figure.axes:
        names = [panel.title, panel.xaxis.label, panel.yaxis.label, panel.get_legend()]
        for axis in (panel.xaxis, panel.yaxis):
            ticks = [label for label in axis.get_ticklabels() if len(label.get_text()) > 7]
            boxes = [label.get_window_extent() for label in ticks if "$" not in label.get_text()]
            assert not any(a.overlaps(b) for a, b in combinations(boxes, 2))
        for label in filter(None, names):
            box = label.get_window_extent()
            assert not box.width or all(figure.bbox.padded(1).contains(*p) for p in box.corners())
    size = figure.get_size_inches()
    np.testing.assert_array_equal(finish(figure, show=False).get_size_inches(), size)


def test_a_letter_comes_from_any_font_or_else_shows_its_number():
    def title(letter):
        figure = sem.compare_groups(people(letter), "y", group="g").plot()
        figure.draw_without_rendering()
        return figure.axes[0].get_title()

    assert IN_ANOTHER_FONT in title(IN_ANOTHER_FONT)
    with pytest.warns(msc.SpectralWarning, match="No font on this computer"):
        assert "<U+3FFF0>" in title(IN_NO_FONT)
    with for_a_browser():
        assert IN_NO_FONT in title(IN_NO_FONT)


def test_the_rest_of_a_users_figure_is_left_alone():
    figure, (ours, theirs) = plt.subplots(1, 2, figsize=(6, 3))
    theirs.set_title(GROUP)
    sem.compare_groups(people(), "y", group="g").plot(ours)
    assert ours.get_title().replace("\n", " ").count(GROUP) == 1
    assert (theirs.get_title(), *figure.get_size_inches()) == (GROUP, 6, 3)


def test_mathematics_and_escapes_are_not_broken():
    assert wrap("the size of $d = x_1 - x_2$ here", 8) == "the size\nof\n$d = x_1 - x_2$\nhere"
    assert wrap(r"\$" * 4, 5) == "\\$\\$\n\\$\\$"


@pytest.mark.parametrize(
    "make",
    [
        lambda t: sem.fit_model("y ~ `=1+1` + g", t).table(),
        lambda t: sem.fit_model("y ~ `=1+1`", t).table("anova"),
        lambda t: sem.fit_sem("`=1+1` ~ y", t).table(),
        lambda t: sem.fit_sem_by("y ~ `=1+1`", t.rename(columns={"g": "=g"}), by="=g").table(),
    ],
)
def test_a_table_for_a_manuscript_gives_excel_no_formula(make, tmp_path):
    make(people("=A1", "=1+1")).to_excel(tmp_path / "table.xlsx")
    cells = [cell for row in openpyxl.load_workbook(tmp_path / "table.xlsx").active for cell in row]
    assert any("=1+1" in str(cell.value) for cell in cells)
    assert not any(cell.data_type == "f" for cell in cells)
