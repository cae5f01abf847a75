from itertools import product

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.cluster.hierarchy import fcluster, linkage

from spectral_sem import Mixture, fit_mixture
from spectral_sem.mixtures.thresholds import ward_cut

BUSSALB = Mixture.from_components([1.63, 2.19], [0.31, 0.38], [0.65, 0.35], transform="sqrt")


def test_every_published_figure_is_within_the_rounding_of_the_components():
    def figures(shift):
        means, sds = BUSSALB.means + shift[:2], BUSSALB.sds + shift[2:]
        mixture = Mixture.from_components(means, sds, BUSSALB.weights, transform="sqrt")
        cuts = mixture.thresholds(given=4.5)
        accuracies = cuts.loc[["crossing", "given_4.5"], "balanced_accuracy"]
        return [*cuts.loc[["crossing", "fpr_0.1"], "threshold"], mixture.auc(), *accuracies]

    corners = np.array([figures(shift) for shift in product([-0.005, 0.005], repeat=4)])
    published = [3.706, 4.129, 0.872, 0.792, 0.757]
    assert (corners.min(axis=0) < published).all()
    assert (published < corners.max(axis=0)).all()


def test_published_components_give_the_published_figures():
    cuts = BUSSALB.thresholds(given=[4.5, 5])
    assert cuts.loc["crossing", "transformed"] == pytest.approx(1.924, abs=5e-4)
    assert cuts.loc["crossing", "threshold"] == pytest.approx(1.924**2, abs=2e-3)
    assert cuts.loc["crossing", "balanced_accuracy"] == pytest.approx(0.793, abs=5e-4)
    assert BUSSALB.auc() == pytest.approx(0.873, abs=5e-4)
    assert cuts.loc["weighted_crossing", "transformed"] == pytest.approx(2.045, abs=5e-4)
    row = cuts.loc["fpr_0.1", ["threshold", "fpr", "tpr"]]
    assert row.tolist() == pytest.approx([4.110, 0.1, 0.666], abs=5e-4)
    assert cuts.loc["fpr_0.1", "balanced_accuracy"] == pytest.approx(0.78, abs=5e-3)
    assert cuts.loc["given_4.5", "balanced_accuracy"] == pytest.approx(0.757, abs=2e-3)
    assert cuts["share_above"].isna().all()
    assert "ward" not in cuts.index


@pytest.mark.parametrize(
    ("mixture", "split"),
    [
        (BUSSALB, None),
        (Mixture.from_components([0, 0.5], [1, 3], [0.9, 0.1]), None),
        (Mixture.from_components([9, 0, 3], [2, 1, 0.5], [0.2, 0.5, 0.3]), None),
        (Mixture.from_components([9, 0, 3], [2, 1, 0.5], [0.2, 0.5, 0.3]), 1),
    ],
)
def test_crossings_are_the_best_points_of_the_roc_curve(mixture, split):
    cuts, roc = mixture.thresholds(split=split), mixture.roc(split=split)
    assert np.trapezoid(roc["tpr"], roc["fpr"]) == pytest.approx(mixture.auc(split=split), abs=1e-4)
    low = mixture.weights[: split or -1].sum()
    for rule, measure, prior in (
        ("crossing", "balanced_accuracy", 0.5),
        ("weighted_crossing", "accuracy", low),
    ):
        best = (prior * (1 - roc["fpr"]) + (1 - prior) * roc["tpr"]).max()
        assert 0 <= cuts.loc[rule, measure] - best < 1e-4


def test_densities_that_never_cross_give_no_threshold():
    hidden = Mixture.from_components([0, 0.5], [1, 0.5], [0.95, 0.05]).thresholds()
    assert hidden.loc["weighted_crossing", "status"] == "no_crossing"
    assert hidden.loc["weighted_crossing", ["threshold", "accuracy"]].isna().all()


@pytest.mark.parametrize("seed", range(6))
def test_ward_matches_the_full_hierarchy(seed):
    values = np.random.default_rng(seed).gamma(1 + seed, size=200)
    labels = fcluster(linkage(values[:, None], "ward"), 2, "maxclust")
    assert ((values > ward_cut(values)) == (labels == labels[values.argmax()])).all()


@pytest.mark.parametrize(("transform", "back"), [("sqrt", np.square), ("log", np.exp)])
def test_both_scales_and_the_people_above(ratios, transform, back):
    cuts = fit_mixture(ratios, transform=transform).thresholds(top_share=0.2, given=ratios[7])
    assert cuts["threshold"].to_numpy() == pytest.approx(back(cuts["transformed"].to_numpy()))
    assert cuts["n_above"].tolist() == [(ratios > cut).sum() for cut in cuts["threshold"]]
    assert cuts.loc["top_0.2", "share_above"] == 0.2


def test_one_component_has_no_model_thresholds(ratios):
    single = fit_mixture(ratios, 1)
    cuts = single.thresholds(given=4.5)
    assert cuts.loc[["crossing", "fpr_0.1"], "threshold"].isna().all()
    assert cuts.loc["given_4.5", "n_above"] == (ratios > 4.5).sum()
    with pytest.raises(ValueError, match="one component"):
        single.auc()


def test_membership_changes_at_the_weighted_crossing():
    cut = BUSSALB.thresholds().loc["weighted_crossing", "threshold"]
    people = BUSSALB.membership([cut - 1e-6, cut + 1e-6])
    assert people["cluster"].tolist() == [1, 2]
    assert people["p_cluster_2"].to_numpy() == pytest.approx(0.5, abs=1e-5)


def test_covariates(ratios):
    fit, rng = fit_mixture(ratios, transform="sqrt"), np.random.default_rng(0)
    age, high = rng.normal(12 - ratios / 3), ratios > 4.5
    row = fit.compare(age, threshold=4.5).iloc[0]
    assert (row["statistic"], row["p"]) == pytest.approx(stats.mannwhitneyu(age[~high], age[high]))
    assert row["mad_high"] == pytest.approx(stats.median_abs_deviation(age[high]))
    assert fit.compare(age)["n_high"][0] == (fit.membership()["cluster"] == 2).sum()
    for levels, test in (("FM", stats.fisher_exact), ("ABC", stats.chi2_contingency)):
        labels = rng.choice(list(levels), len(ratios))
        expected = test(pd.crosstab(labels, high)).pvalue
        assert fit.compare(labels, threshold=4.5)["p"][0] == pytest.approx(expected)
    assert fit.compare(age, threshold=99)["status"][0] == "too_few_people"


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda fit: fit.thresholds(fpr=10), "fpr=10.0 must lie between"),
        (lambda fit: fit.thresholds(given=-1), "given holds -1"),
        (lambda fit: fit.thresholds(split=2), "split=2"),
        (lambda fit: fit.compare([1, 2]), "2 entries"),
        (lambda fit: fit.compare([*range(149), "9 years"]), "'9 years' in data row 150"),
        (lambda fit: Mixture.from_components([1, 2], [1, 1], [65, 35]), "add up to 1"),
        (lambda fit: Mixture.from_components([1, 2], [1, 0], [0.5, 0.5]), "positive"),
    ],
)
def test_wrong_options_are_named(ratios, call, message):
    with pytest.raises(ValueError, match=message):
        call(fit_mixture(ratios, transform="sqrt"))


def test_plots_show_the_numbers(ratios):
    (panel,) = BUSSALB.plot_roc(given=5, show=False).axes
    assert "AUC = 0.873" in panel.get_title()
    assert panel.get_legend().get_texts()[0].get_text().endswith("(79.3%)")
    x, density = BUSSALB.plot(show=False).axes[0].lines[-1].get_data()
    assert np.trapezoid(density, x) == pytest.approx(1, abs=0.01)
    fit = fit_mixture(pd.Series(ratios, name="$tbr$"), transform="sqrt")
    (panel,) = fit.plot_ward(show=False).axes
    assert panel.lines[-1].get_xdata()[0] == fit.thresholds().loc["ward", "transformed"]
    assert panel.get_xlabel() == r"sqrt(\$tbr\$)"
