"""Multi-start maximum-likelihood fits by R to the trials of Wagenmakers et al. (2008)."""

import pandas as pd
import pytest

from spectral_sem import StatisticsWarning, fit_exgauss_table


def check(ours, theirs):
    assert ours["n"].tolist() == theirs["n"].tolist()
    assert (ours["loglik"] - theirs["loglik"]).abs().max() < 1e-5
    degenerate = theirs["solution"] != "interior"
    assert (ours["status"] == theirs["solution"])[degenerate].all()
    # R calls two fits interior whose tau is under 2 ms and gains under 1e-6 on the normal limit.
    clear = ~degenerate & (theirs["tau"] > 0.002)
    assert (ours["status"][clear] == "ok").all()
    for name in ("mu", "sigma", "tau"):
        assert (ours[name] - theirs[name])[clear | degenerate].abs().max() < 1e-4


@pytest.mark.parametrize("by", [["id", "condition"], ["id", "condition", "frequency"]])
def test_whole_cells(shared, by):
    folder = shared / "reference" / "exgauss"
    fits = fit_exgauss_table(
        folder / "speed_acc.csv", rt="rt", by=by, correct=["response", "stim_cat"], exclude="censor"
    )
    theirs = pd.read_csv(folder / f"ml_by_{'_'.join(by)}.csv").sort_values(by, ignore_index=True)
    check(fits.to_data_frame(), theirs)


@pytest.mark.parametrize("n", [20, 72])
def test_small_samples(shared, n):
    folder = shared / "reference" / "exgauss"
    trials = pd.read_csv(folder / f"subsamples_n{n}.csv").melt(["sample", "cell"])
    with pytest.warns(StatisticsWarning, match="sigma_zero"):
        fits = fit_exgauss_table(trials, rt="value", by="sample")
    check(fits.to_data_frame(), pd.read_csv(folder / f"ml_subsamples_n{n}.csv"))
