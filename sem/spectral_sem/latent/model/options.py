"""The options of a fit, checked against each other and in one spelling."""

from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from spectral_common.aliases import respell
from spectral_common.checks import Seed, as_list, check_choice, check_count
from spectral_common.wording import listing

ESTIMATORS = ("ML", "MLR", "MLM", "WLSMV")
MODEL_TYPES = ("sem", "cfa", "growth", "lavaan")
INTERVALS = {"perc": "percentile", "bca.simple": "bias-corrected"}
GROUP_EQUAL = (
    "loadings",
    "intercepts",
    "thresholds",
    "means",
    "regressions",
    "residuals",
    "residual.covariances",
    "lv.variances",
    "lv.covariances",
)
LAVAAN_NAMES = {"bootstrap": "n_resamples"}
DEFAULT_RESAMPLES = 2_000
MAX_RESAMPLES = 100_000


@dataclass(frozen=True)
class SemOptions:
    """The keywords of `fit_sem`, which explains them. None leaves a choice to the model."""

    estimator: str | None = None
    missing: str = "listwise"
    group: Any = None
    group_equal: tuple[str, ...] = ()
    group_partial: tuple[str, ...] = ()
    cluster: Any = None
    ordered: tuple[str, ...] | bool = ()
    se: str | None = None
    n_resamples: int | None = None
    boot_ci_type: str | None = None
    rng: Seed = 0
    model_type: str = "sem"
    std_lv: bool = False
    orthogonal: bool = False
    fixed_x: bool = True
    meanstructure: bool | None = None
    int_ov_free: bool | None = None
    int_lv_free: bool | None = None

    @property
    def fiml(self) -> bool:
        """Whether people with missing values are kept."""
        return self.missing == "fiml"


def read_options(**given: Any) -> SemOptions:
    """Return the options, having refused what is wrong whatever the model and the table."""
    given = respell(given, LAVAAN_NAMES)
    if unknown := set(given) - {field.name for field in fields(SemOptions)}:
        raise TypeError(f"{listing(sorted(unknown))} is no option of fit_sem.")
    options = SemOptions(**given)
    missing = str(options.missing).lower()
    ordered = options.ordered
    options = replace(
        options,
        estimator=None if options.estimator is None else str(options.estimator).upper(),
        missing="fiml" if missing == "ml" else missing,
        group_equal=_words(options.group_equal),
        group_partial=_words(options.group_partial),
        ordered=True if ordered is True else _words(ordered),
    )
    check_choice("missing", options.missing, ("listwise", "fiml"))
    check_choice("model_type", options.model_type, MODEL_TYPES)
    if options.estimator is not None:
        check_choice("estimator", options.estimator, ESTIMATORS)
    for name in "std_lv orthogonal fixed_x meanstructure int_ov_free int_lv_free".split():
        value = getattr(options, name)
        if not isinstance(value, bool | np.bool_) and value is not getattr(SemOptions, name):
            raise ValueError(f"{name}={value!r} must be True or False.")
    for word in options.group_equal:
        check_choice("group_equal", word, GROUP_EQUAL)
    if options.group_equal and options.group is None:
        equal = list(options.group_equal)
        raise ValueError(f"group_equal={equal} needs group=, the column of groups.")
    if options.group_partial and not options.group_equal:
        raise ValueError("group_partial names exceptions to group_equal, so give group_equal too.")
    return _with_bootstrap(options)


def _words(items: Any) -> tuple[str, ...]:
    return () if items is None or items is False else tuple(map(str, as_list(items)))


def _with_bootstrap(options: SemOptions) -> SemOptions:
    if options.se not in (None, "standard", "bootstrap"):
        raise ValueError(
            f"se={options.se!r} is unknown. Choose 'bootstrap' or 'standard'; robust errors come "
            "with estimator='MLR', estimator='MLM' or cluster=."
        )
    if options.se != "bootstrap":
        for name in ("n_resamples", "boot_ci_type", "rng"):
            if getattr(options, name) not in (None, getattr(SemOptions, name)):
                raise ValueError(
                    f"{name} is for the bootstrap. Add se='bootstrap', or leave it out."
                )
        return options
    n_resamples = DEFAULT_RESAMPLES if options.n_resamples is None else options.n_resamples
    check_count("n_resamples", n_resamples, least=100, most=MAX_RESAMPLES)
    kind = options.boot_ci_type or "percentile"
    check_choice("boot_ci_type", kind, [*INTERVALS.values(), *INTERVALS])
    return replace(options, n_resamples=n_resamples, boot_ci_type=INTERVALS.get(kind, kind))


def settle(options: SemOptions, ordered: tuple[str, ...], has_intercepts: bool) -> SemOptions:
    """Make the choices that were left to the model, whose ``ordered`` variables are now known."""
    estimator = options.estimator or ("WLSMV" if ordered else "ML")
    if ordered:
        _check_ordered(options, estimator, ordered)
    elif estimator == "WLSMV" or "thresholds" in options.group_equal:
        asked = "estimator='WLSMV'" if estimator == "WLSMV" else "group_equal='thresholds'"
        raise ValueError(f"{asked} is for ordered categories. Name their columns with ordered=.")
    if estimator == "MLM" and options.fiml:
        raise ValueError("MLM needs complete rows. With missing='fiml', choose estimator='MLR'.")
    if estimator == "ML" and options.cluster is not None:
        estimator = "MLR"
    if options.se == "standard" and estimator != "ML":
        raise ValueError(f"se='standard' cannot go with the robust errors of {estimator}. Omit se.")
    needs_means = {
        "missing='fiml'": options.fiml,
        "ordered categories": ordered,
        "model_type='growth'": options.model_type == "growth",
        "an intercept (~ 1)": has_intercepts,
        "equal intercepts or means": {"intercepts", "means"} & set(options.group_equal),
        "int_ov_free or int_lv_free": (options.int_ov_free, options.int_lv_free) != (None, None),
    }
    reasons = [reason for reason, holds in needs_means.items() if holds]
    means = options.meanstructure
    if means is None:
        means = bool(reasons) or options.group is not None or options.cluster is not None
    elif reasons and not means:
        raise ValueError(f"meanstructure=False cannot go with {reasons[0]}. Leave one out.")
    return replace(options, estimator=estimator, ordered=ordered, meanstructure=bool(means))


def _check_ordered(options: SemOptions, estimator: str, ordered: tuple[str, ...]) -> None:
    if "intercepts" in options.group_equal and "thresholds" not in options.group_equal:
        raise ValueError(
            "Ordered categories have thresholds in place of an intercept. Add 'thresholds' to "
            "group_equal."
        )
    clashes = {
        f"estimator={estimator!r}": estimator != "WLSMV",
        "missing='fiml'": options.fiml,
        "se='bootstrap'": options.se == "bootstrap",
        "cluster": options.cluster is not None,
        "fixed_x=False": not options.fixed_x,
        "group_equal='residuals'": "residuals" in options.group_equal,
    }
    for option, is_given in clashes.items():
        if is_given:
            raise ValueError(
                f"{option} is not available for ordered categories ({listing(ordered, 4)}), which "
                "are fitted by WLSMV. Leave it out, or give those columns as plain numbers and "
                "without ordered=."
            )
