"""Ex-Gaussian fits: speed against SciPy, precision by number of trials, and agreement with R."""

from collections.abc import Iterator
from warnings import catch_warnings

import numpy as np
import pandas as pd
from scipy.stats import exponnorm
from timing import Row, main, shared, timed

from spectral_sem import StatisticsWarning, fit_exgauss_table

PEOPLE, CONDITIONS, TRIALS = 180, 16, 72


def speed() -> Row:
    rng = np.random.default_rng(0)
    cells = PEOPLE * CONDITIONS
    mu, sigma, tau = rng.uniform((400, 30, 80), (700, 90, 300), (cells, 3)).T[..., None]
    times = rng.normal(mu, sigma, (cells, TRIALS)) + rng.exponential(tau, (cells, TRIALS))
    person, condition, _ = np.indices((PEOPLE, CONDITIONS, TRIALS)).reshape(3, -1)
    table = pd.DataFrame({"person": person, "condition": condition, "rt": times.ravel()})

    ours, fits = timed(
        lambda: fit_exgauss_table(table, rt="rt", by=["person", "condition"]), repeats=3
    )
    theirs, estimates = timed(lambda: [exponnorm.fit(cell) for cell in times])
    result = fits.to_data_frame()
    lead = result["loglik"] - exponnorm.logpdf(times, *np.array(estimates).T[..., None]).sum(axis=1)
    return Row(
        f"{cells:,} cells of {TRIALS} trials, with standard errors, against `exponnorm.fit`",
        f"{theirs / ours:.0f}x ({ours:.2f} s against {theirs:.1f} s)",
        "20x",
        f"log-likelihood at most {max(-lead.min(), 0):.0e} below SciPy's, and over 0.001 above it "
        f"in {(lead > 1e-3).sum()} cells; {(result['status'] != 'ok').sum()} flagged as degenerate",
    )


def precision(n: int, samples: int = 2000) -> Row:
    rng = np.random.default_rng(n)
    times = rng.normal(450, 50, samples * n) + rng.exponential(150, samples * n)
    table = pd.DataFrame({"sample": np.repeat(np.arange(samples), n), "rt": times})
    fits = fit_exgauss_table(table, rt="rt", by="sample").to_data_frame()
    ok = fits[fits["status"] == "ok"]
    covered = (ok["tau"] - 150).abs() < 1.96 * ok["tau_se"]
    return Row(
        f"{samples:,} samples of {n} trials (mu 450, sigma 50, tau 150 ms)",
        f"{1 - len(ok) / samples:.1%} degenerate; tau {ok['tau'].mean():.0f} +/- "
        f"{ok['tau'].std():.0f} ms in the others, and {fits['tau'].mean():.0f} +/- "
        f"{fits['tau'].std():.0f} ms in all",
        agreement=f"tau +/- 1.96 SE covers the truth in {covered.mean():.1%} of the others",
    )


def against_r() -> Iterator[Row]:
    folder = shared() / "reference" / "exgauss"
    kept = {"correct": ["response", "stim_cat"], "exclude": "censor"}
    for by in (["id", "condition"], ["id", "condition", "frequency"]):
        fits = fit_exgauss_table(folder / "speed_acc.csv", rt="rt", by=by, **kept)
        theirs = pd.read_csv(folder / f"ml_by_{'_'.join(by)}.csv")
        theirs = theirs.sort_values(by, ignore_index=True)
        yield compared(f"by {', '.join(by)}", fits.to_data_frame(), theirs)
    for n in (20, 72):
        trials = pd.read_csv(folder / f"subsamples_n{n}.csv").melt(["sample", "cell"])
        fits = fit_exgauss_table(trials, rt="value", by="sample")
        theirs = pd.read_csv(folder / f"ml_subsamples_n{n}.csv")
        yield compared(f"of {n} trials", fits.to_data_frame(), theirs)


def compared(name: str, ours: pd.DataFrame, theirs: pd.DataFrame) -> Row:
    degenerate, flagged = theirs["solution"] != "interior", ours["status"] != "ok"
    return Row(
        f"{len(ours)} real samples {name}, against R",
        f"log-likelihood at most {max((theirs['loglik'] - ours['loglik']).max(), 0):.0e} below R's",
        "0.001",
        f"{(flagged & degenerate).sum()} of {degenerate.sum()} degenerate fits flagged, and "
        f"{(flagged & ~degenerate).sum()} others",
    )


def run() -> Iterator[Row]:
    with catch_warnings(action="ignore", category=StatisticsWarning):
        yield speed()
        yield from map(precision, (20, 40, 72, 150))
        yield from against_r()


if __name__ == "__main__":
    main(run)
