import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from sklearn.mixture import BayesianGaussianMixture, GaussianMixture

from spectral_sem import StatisticsWarning, choose_transform, fit_mixture
from spectral_sem.mixtures.likelihood import _surface, fit_mixtures
from spectral_sem.mixtures.skew import fit_skewed


def check_against_mclust(folder, name):
    values = pd.read_csv(folder / f"{name}.csv").iloc[:, 0]
    *exact, three = json.loads((folder / f"{name}_mclust.json").read_text())["fits"]
    for reference in exact:
        fit, theirs = fit_mixture(values, reference["components"]), reference["converged"]
        assert fit.loglik == pytest.approx(theirs["loglik"], abs=1e-5)
        assert fit.bic == pytest.approx(-theirs["bic_mclust_sign"], abs=1e-4)
        for part in ("weights", "means", "sds"):
            assert getattr(fit, part) == pytest.approx(theirs[part], rel=1e-3)
    assert fit_mixture(values, 3).loglik > three["best_of_60_starts"]["loglik"] - 1e-5


def test_mclust_on_simulated_ratios():
    check_against_mclust(Path(__file__).parent / "data", "tbr_simulated")


def test_mclust_on_old_faithful(shared):
    check_against_mclust(shared / "reference" / "mixture", "faithful_waiting")


def test_derivatives_match_differences():
    rng = np.random.default_rng(0)
    scores, at = rng.normal(size=(1, 50)), rng.normal(0, 0.5, 9)
    points = (at + 1e-6 * np.vstack([np.zeros(9), np.eye(9), -np.eye(9)])).reshape(-1, 3, 3)
    value, gradient, hessian, _ = _surface(points, scores, np.zeros(19, dtype=int))
    assert gradient[0] == pytest.approx((value[1:10] - value[10:]) / 2e-6, abs=1e-5)
    assert hessian[0] == pytest.approx((gradient[1:10] - gradient[10:]) / 2e-6, abs=1e-5)


def test_em_cannot_improve_a_fit_to_a_single_gaussian():
    samples = np.random.default_rng(2).normal(size=(4, 200))
    one, two, three = fit_mixtures(samples, 3)
    assert (np.diff([one.loglik, two.loglik, three.loglik], axis=0) >= 0).all()
    for row, sample in enumerate(samples):
        assert fit_mixtures(sample[None], 2)[1].loglik == pytest.approx(two.loglik[row])
    free = two.sds.min(axis=1).argmax()
    em = GaussianMixture(
        2,
        covariance_type="spherical",
        weights_init=two.weights[free],
        means_init=two.means[free, :, None],
        precisions_init=two.sds[free] ** -2,
        reg_covar=0,
        tol=1e-10,
    ).fit(samples[free, :, None])
    assert 200 * em.score(samples[free, :, None]) == pytest.approx(two.loglik[free], abs=1e-6)


@pytest.mark.parametrize("method", ["ml", "bayes"])
def test_recovers_components_in_any_unit_and_order(controls, method):
    # Normal scores, so that any error is the fit's and none the sample's.
    scores = [
        stats.norm(mean, 0.3).ppf((np.arange(n) + 0.5) / n) for mean, n in ((1.6, 90), (2.9, 60))
    ]
    ratios = np.concatenate(scores) ** 2
    fit = fit_mixture(ratios, controls=controls, method=method)
    assert (fit.transform, fit.flags) == ("sqrt", "")
    assert fit.weights == pytest.approx([0.6, 0.4], abs=0.03)
    assert fit.means == pytest.approx([1.6, 2.9], abs=0.08)
    assert fit.sds == pytest.approx([0.3, 0.3], abs=0.08)
    tiny = fit_mixture(1e-24 * ratios[::-1], controls=1e-24 * controls, method=method)
    assert 1e12 * tiny.sds == pytest.approx(fit.sds, rel=1e-5)


def test_priors_come_from_the_controls(ratios, controls):
    x, prior = np.sqrt(ratios), np.sqrt(controls)
    one = fit_mixture(ratios, 1, controls=controls, prior_weight=50)
    assert one.means[0] == pytest.approx((50 * prior.mean() + x.sum()) / 200)
    direct = BayesianGaussianMixture(
        n_components=2,
        weight_concentration_prior_type="dirichlet_distribution",
        weight_concentration_prior=1,
        mean_prior=[prior.mean()],
        covariance_prior=[[prior.var(ddof=1)]],
        tol=1e-9,
        max_iter=5000,
        random_state=0,
    ).fit(x[:, None])
    two = fit_mixture(ratios, controls=controls)
    assert two.method == "bayes"
    assert np.sort(two.sds) == pytest.approx(np.sort(direct.covariances_.ravel()) ** 0.5, rel=1e-3)
    parts = two.weights * stats.norm.pdf(x[:, None], two.means, two.sds)
    assert two.loglik == pytest.approx(np.log(parts.sum(axis=1)).sum())


def test_a_prior_that_widens_a_far_component_is_flagged(controls):
    values = np.random.default_rng(0).normal(np.repeat([1.6, 5], [40, 25]), 0.3) ** 2
    own = np.sqrt(values[40:]).std()
    with pytest.warns(StatisticsWarning, match="lower prior_weight"):
        fit = fit_mixture(values, controls=controls)
    assert fit.flags == "widened_by_prior"
    assert fit.sds[1] > 2 * own
    weak = fit_mixture(values, controls=controls, prior_weight=0.01)
    assert weak.sds[1] == pytest.approx(own, rel=0.05)


def test_distant_clusters_keep_their_width():
    values = np.random.default_rng(0).normal(np.repeat([0, 1e4], 100))
    assert fit_mixture(values).sds == pytest.approx([values[:100].std(), values[100:].std()])


def test_outliers_codes_and_heavy_tails_are_flagged():
    rng = np.random.default_rng(0)
    normal = rng.normal(3, 1, 300)
    for values, flag, words in [
        ([*normal, 40], "tiny_component", "outliers"),
        ([*normal, *[-99] * 20], "narrow_component", "tied"),
        (rng.normal(0, np.repeat([1, 4], 150)), "same_centre", "heavy tails"),
    ]:
        with pytest.warns(StatisticsWarning, match=words):
            assert flag in fit_mixture(values).flags


def test_takes_objects_that_are_floats_and_keeps_missing_rows(ratios):
    class Marker:
        def __init__(self, value):
            self.value = value

        def __float__(self):
            return float(self.value)

        def __array__(self, dtype=None, copy=None):
            return np.ones(2)

    with pytest.warns(StatisticsWarning, match="missing for 2 of 152"):
        fit = fit_mixture([None, Marker(np.nan), *map(Marker, ratios)])
    assert fit.loglik == pytest.approx(fit_mixture(ratios).loglik)
    assert fit.membership()["cluster"].isna().tolist() == [True] * 2 + [False] * 150


@pytest.mark.parametrize(
    ("values", "options", "message"),
    [
        ([2.0] * 40, {}, "constant at 2"),
        (pd.Series(range(14), name="tbr"), {}, "'tbr' has 14 numbers; at least 15"),
        ([1, "high", 2], {}, "'high' in data row 2"),
        ([1, np.inf], {}, "'inf'"),
        (np.ones((20, 2)), {}, "one-dimensional"),
        ([[1, 2]] * 20, {}, "one number a person"),
        ([0] * 20 + list(range(20)), {}, "is 0 for 21 of 40"),
        (range(40), {"transform": "log"}, "holds 0, of which there is no log"),
        (range(40), {"transform": "ln"}, "transform='ln'"),
        (range(40), {"n_components": 0}, "n_components=0"),
        (range(40), {"prior_weight": 0}, "prior_weight=0"),
        (range(40), {"controls": [1, 2, 3]}, "controls has 3"),
        (np.arange(100_001), {}, "limit is 100,000"),
    ],
)
def test_wrong_input_is_named(values, options, message):
    with pytest.raises(ValueError, match=message):
        fit_mixture(values, **options)


def test_controls_choose_their_own_scale(controls):
    normal = np.sqrt(controls)
    for values, transform in ((normal, "none"), (np.exp(normal), "log"), (controls, "sqrt")):
        assert choose_transform(values).transform == transform
    choice = choose_transform(controls)
    assert choice.to_data_frame()["p"][0] == pytest.approx(stats.shapiro(controls).pvalue)
    assert choice.plot(show=False).axes[2].get_title() == "sqrt (chosen)"
    assert choose_transform(normal - 2).to_data_frame()["w"].isna().tolist() == [False, True, True]
    with pytest.warns(StatisticsWarning, match="No transform makes"):
        assert not choose_transform([*normal, *normal + 9]).normal


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize(
    ("family", "shape"), [(stats.skewnorm, 4), (stats.lognorm, 0.7), (stats.gamma, 3)]
)
def test_skewed_rival_reaches_scipys_likelihood(family, shape, sign):
    values = family(shape, 5, 2).rvs(400, random_state=0)
    (rival,) = fit_skewed(sign * values[None])
    theirs = family.logpdf(values, *family.fit(values, shape, loc=5, scale=2)).sum()
    assert rival.loglik > theirs - 0.01
    assert np.log(rival.density(sign * values)).sum() == pytest.approx(rival.loglik)
    drawn = rival.draw((1, 5000), np.random.default_rng(0))
    assert drawn.mean() == pytest.approx(sign * values.mean(), abs=0.2)
