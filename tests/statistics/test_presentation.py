import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import spectral_sem as sem
from spectral_sem.inference.forest import forest

# Invalid as mathematics and active as HTML, so it survives only if treated as text.
ODD = r"$\nope$ <b>"
CLASSES = {"group": "g", "positive": ODD}
CALLS = {
    "roc": lambda t: sem.roc(t, [ODD, "y"], **CLASSES),
    "cutoff": lambda t: sem.choose_cutoff(t, ODD, **CLASSES),
    "norms": lambda t: sem.norms(t, ODD, age="age", cutoffs=5, zones=["low", ODD]),
    "norms without age": lambda t: sem.norms(t, ODD),
    "agreement": lambda t: sem.bland_altman(t, [ODD, "y"]),
    "variation": lambda t: sem.segment_variation(t, [ODD, "y"]),
    "iccs": lambda t: sem.compare_iccs(t, [ODD, "y"], group="g"),
    "groups": lambda t: sem.compare_groups(t, [ODD, "y"], group="g"),
    "tests": lambda t: sem.effective_tests(t, [ODD, "y"]),
    "correlations": lambda t: sem.correlate(t, ODD, ["y", "age"]),
    "difference": lambda t: sem.compare_correlations(t, (ODD, "y"), (ODD, "age")),
    "power": lambda t: sem.simulate_power(0.5, [20, 40]),
}


@pytest.fixture
def table():
    rng = np.random.default_rng(0)
    x = rng.normal(np.repeat([6, 5], 20))
    columns = {ODD: x, "y": rng.normal(x), "age": rng.uniform(20, 60, 40)}
    return pd.DataFrame(columns | {"g": np.repeat([ODD, "well"], 20)}, index=[7] * 40)


@pytest.mark.parametrize("name", CALLS)
def test_results_print_and_plot_and_leave_the_table_alone(table, name):
    before = table.copy()
    result = CALLS[name](table)
    assert "<b>" not in result._repr_html_()
    assert len(repr(result).splitlines()) > 2
    assert len(result.to_data_frame())
    figure = result.plot(show=False)
    figure.draw_without_rendering()
    assert figure.axes[0].get_xlabel()
    pd.testing.assert_frame_equal(table, before)


def test_icc_plot_draws_gathered_rows_on_given_axes(table):
    iccs = pd.concat({ODD: sem.icc(table, [ODD, "y"])})
    _, axes = plt.subplots()
    sem.plot_icc(iccs, axes=axes, show=False).draw_without_rendering()
    assert any(np.array_equal(line.get_xdata(), iccs.icc) for line in axes.lines)


def test_a_plot_of_intervals_hides_no_unbounded_or_missing_estimate():
    table = pd.DataFrame([[0.2, -np.inf, 0.9], [np.nan] * 3, [0.5, 0.1, 0.7]])
    _, panel = forest(None, "abc", {"one": table, "other": table + 1}, "d")
    drawn = [line for line in panel.lines if len(line.get_xdata())]
    assert [line.get_marker() for line in drawn] == ["<", "o", "<", "s"]
    np.testing.assert_array_equal(drawn[3].get_xdata(), table[0] + 1)
    assert [(text.get_text(), text.get_position()[1]) for text in panel.texts] == [("no result", 2)]
    assert [text.get_text() for text in panel.get_legend().texts] == ["one", "other"]
