import numpy as np
import pandas as pd
import pytest
from scipy import stats

from spectral_sem import StatisticsWarning, fit_exgauss


def draw(n, seed=0, mu=0.45, sigma=0.05, tau=0.15):
    rng = np.random.default_rng(seed)
    return rng.normal(mu, sigma, n) + rng.exponential(tau, n)


def loglik(times, mu, sigma, tau):
    return stats.exponnorm.logpdf(times, tau / sigma, mu, sigma).sum()


@pytest.mark.parametrize(("sigma", "tau"), [(0.05, 0.15), (0.003, 0.3), (0.08, 0.05)])
def test_recovers_known_parameters(sigma, tau):
    fit = fit_exgauss(draw(20_000, sigma=sigma, tau=tau))
    assert fit.status == "ok"
    assert abs(fit.mu - 0.45) < 4 * fit.mu_se < 0.014
    assert abs(fit.sigma - sigma) < 4 * fit.sigma_se < 0.014
    assert abs(fit.tau - tau) < 4 * fit.tau_se < 0.014


def test_likelihood_is_scipys_and_no_lower_than_its_fit():
    times = draw(72)
    fit = fit_exgauss(times)
    assert fit.loglik == pytest.approx(loglik(times, fit.mu, fit.sigma, fit.tau), abs=1e-9)
    assert fit.loglik >= stats.exponnorm.logpdf(times, *stats.exponnorm.fit(times)).sum() - 1e-8


def test_standard_errors_match_a_numerical_hessian():
    times = draw(150)
    fit = fit_exgauss(times)
    at, steps = np.array([fit.mu, fit.sigma, fit.tau]), 1e-5 * np.eye(3)

    def mixed(a, b):
        corners = [(i * j, at + i * a + j * b) for i in (1, -1) for j in (1, -1)]
        return sum(sign * loglik(times, *point) for sign, point in corners) / 4e-10

    errors = np.sqrt(np.diag(np.linalg.inv([[-mixed(a, b) for a in steps] for b in steps])))
    assert [fit.mu_se, fit.sigma_se, fit.tau_se] == pytest.approx(errors, rel=1e-3)


def test_unit_and_order_do_not_matter():
    seconds, millis = fit_exgauss(draw(72)), fit_exgauss(list(1000 * draw(72)[::-1]))
    assert (seconds.unit, millis.unit) == ("s", "ms")
    for name in ("mu", "sigma", "tau", "tau_se"):
        assert getattr(millis, name) == pytest.approx(1000 * getattr(seconds, name), rel=1e-5)
    assert millis.loglik == pytest.approx(seconds.loglik - 72 * np.log(1000))
    assert fit_exgauss(draw(72) + 30, unit="s").unit == "s"


def test_exponential_times_are_flagged_with_the_limit():
    times = stats.expon(0.3, 0.2).ppf(np.linspace(0, 0.97, 30))
    with pytest.warns(StatisticsWarning, match="sigma_zero") as caught:
        fit = fit_exgauss(times)
    assert caught[0].filename == __file__
    assert (fit.status, fit.sigma, fit.mu) == ("sigma_zero", 0, times.min())
    assert fit.loglik == pytest.approx(stats.expon(fit.mu, fit.tau).logpdf(times).sum())
    assert np.isnan(fit.tau_se)
    assert repr(fit).startswith("Not a usable fit")


def test_times_with_a_fast_tail_are_flagged_with_the_limit():
    times = 3 - draw(100)
    with pytest.warns(StatisticsWarning, match="tau_zero"):
        fit = fit_exgauss(times)
    assert (fit.status, fit.tau) == ("tau_zero", 0)
    assert (fit.mu, fit.sigma) == pytest.approx((times.mean(), times.std()))


@pytest.mark.parametrize(
    ("times", "status"),
    [(draw(9), "too_few_trials"), ([], "too_few_trials"), ([0.1] * 30, "constant")],
)
def test_unusable_samples_are_nan_with_a_status(times, status):
    with pytest.warns(StatisticsWarning, match=status):
        fit = fit_exgauss(times)
    assert fit.status == status
    assert np.isnan([fit.mu, fit.sigma, fit.tau, fit.loglik]).all()
    with pytest.raises(ValueError, match="no fit to plot"):
        fit.plot(show=False)


def test_trimming_reports_what_it_dropped():
    clean = draw(200)
    clean = clean[clean < 0.9]
    fit = fit_exgauss([*clean, np.nan, 0.01, 0.02, 7.0, 2.0], rt_min=0.1, rt_max=2, max_sd=4)
    assert fit.dropped == {"missing": 1, "too_fast": 2, "too_slow": 1, "outlying": 1}
    assert fit.tau == pytest.approx(fit_exgauss(clean).tau)
    assert "2 too fast" in repr(fit)


def test_codes_for_no_response_are_left_out_aloud():
    with pytest.warns(StatisticsWarning, match="holds -1, 0 in 3 trials"):
        fit = fit_exgauss([*draw(72), 0, 0, -1])
    assert fit.tau == fit_exgauss(draw(72)).tau


@pytest.mark.parametrize("extra", [[2.5] * 6, [999]])
def test_deadlines_and_large_codes_are_pointed_out(extra):
    with pytest.warns(StatisticsWarning, match="set rt_max"):
        fit_exgauss([*draw(3000), *extra])


@pytest.mark.parametrize(
    ("times", "options", "message"),
    [
        (["0.5", "slow", 0.4], {}, "'slow' in data row 2"),
        ([0.5, np.inf], {}, "'inf'"),
        (np.ones((3, 20)), {}, "one-dimensional"),
        (pd.to_timedelta(draw(20), unit="s"), {}, "plain numbers"),
        (np.log(draw(50)), {}, "Give raw times"),
        (draw(50), {"rt_min": 200}, "seems to be in s"),
        (1000 * draw(50), {"rt_max": 3}, "seems to be in ms"),
        (draw(50), {"rt_min": 2, "rt_max": 1}, "must be below"),
        (draw(50), {"max_sd": 0}, "max_sd=0"),
        (draw(50), {"min_trials": 2}, "min_trials=2"),
        (draw(50), {"unit": "min"}, "unit='min'"),
    ],
)
def test_wrong_input_is_named(times, options, message):
    with pytest.raises(ValueError, match=message):
        fit_exgauss(times, **options)


def test_plot_shows_a_density_and_the_quantiles():
    fit = fit_exgauss(1000 * draw(72))
    left, right = fit.plot(show=False).axes
    x, density = left.lines[0].get_data()
    assert np.trapezoid(density, x) == pytest.approx(1, abs=0.03)
    assert right.lines[1].get_ydata() == pytest.approx(np.sort(fit.times))
    assert left.get_xlabel() == "Reaction time (ms)"
