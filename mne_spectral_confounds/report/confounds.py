"""Run the analyses of band ratios for a report: attribution, definitions, audit and agreement."""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial

import pandas as pd

from spectral_sem.design import PERSON, ByCondition, Design, plan_effects
from spectral_sem.inference.correlations import LEAST_ROWS

from ..cohort.differences import RunStudy, run_study
from ..confounds.attribution.audit import audit_ratios
from ..confounds.attribution.audit_result import Audit
from ..confounds.attribution.ratio_parts import Attribution, attribute_ratio
from ..confounds.attribution.shapley import split_ratios
from ..confounds.sensitivity.method_comparison import compare_methods
from ..confounds.sensitivity.multiverse import Multiverse, ratio_multiverse
from ..confounds.tables.feature_rows import FeatureRows
from .overview import Overview

_MANY = 500  # people, beyond whom fewer resamples keep the report quick
_MOST_EFFECTS = 4
_FLAGGED = "of spectra are flagged"  # the report counts flags itself, once


@dataclass(eq=False)
class RatioAnalyses:
    """What the ratios measure. Whatever the cohort is too small for is missing, with a note.

    Attributes
    ----------
    attributions : dict
        For each effect, its parts by ratio.
    definitions : dict
        For each effect, the first ratio under each of its definitions.
    audits : dict
        By condition, which is empty if there is only one.
    agreement : DataFrame
        Between each pair of methods, in the first condition.
    """

    attributions: dict[Design, dict[str, Attribution]] = field(default_factory=dict)
    definitions: dict[Design, Multiverse] = field(default_factory=dict)
    audits: dict[str, Audit] = field(default_factory=dict)
    agreement: pd.DataFrame = field(default_factory=pd.DataFrame)
    notes: list[str] = field(default_factory=list)
    _parts: dict[str, list[pd.DataFrame]] = field(default_factory=lambda: defaultdict(list))

    @property
    def tables(self) -> dict[str, pd.DataFrame]:
        """The files that are written beside the report."""
        return {
            f"confounds_{name}": pd.concat(parts, ignore_index=True)
            for name, parts in self._parts.items()
        }

    def _attribute(self, features: FeatureRows, design: Design, n_resamples: int) -> None:
        options = {**design.keywords, "n_resamples": n_resamples}
        usual = features.usual_ratios()
        names = [r.name for r in usual if features.cache[r]["total"].notna().any()]
        names = names or [ratio.name for ratio in usual]
        results = {name: attribute_ratio(features, name, **options) for name in names}
        self.attributions[design] = results
        for result in results.values():
            self._parts["attribution"].append(result.to_data_frame())
            self.notes += result.notes
        varied = self.definitions[design] = ratio_multiverse(features, names[0], **options)
        labels = {"ratio": varied.ratio, "statistic": varied.statistic}
        self._parts["multiverse"].append(varied.to_data_frame().assign(**labels))

    def _audit(self, features: FeatureRows, study: RunStudy, n_resamples: int) -> None:
        found = audit_ratios(
            features,
            covariates=study.covariates,
            adjust=study.adjust,
            within=study.within,
            n_resamples=n_resamples,
        )
        for condition, audit in (found if isinstance(found, ByCondition) else {"": found}).items():
            self.audits[f"{'/'.join(study.within)} {condition}" if condition else ""] = audit
            label = {"condition": condition} if condition else {}
            self._parts["audit"].append(audit.to_data_frame().assign(**label))
            self._parts["shares"].append(audit.shares.reset_index().assign(**label))
            if study.covariates:
                self._parts["covariates"].append(audit.covariates.reset_index().assign(**label))
            self.notes += audit.notes
        self.notes += found.notes

    def _compare(self, features: FeatureRows, design: Design, n_resamples: int) -> None:
        comparison = compare_methods(features, **design.keywords, n_resamples=n_resamples)
        if design.is_effect:
            table = comparison.effects.reset_index().assign(statistic=comparison.statistic)
            self._parts["method_effects"].append(table)
        if self.agreement.empty:
            self.agreement = comparison.to_data_frame()
            self._parts["method_agreement"].append(self.agreement)


def analyse_ratios(overview: Overview) -> RatioAnalyses:
    """Attribute each effect of the run's design, audit the ratios, and compare the methods."""
    found = RatioAnalyses()
    try:
        study = run_study(overview.outputs)
        features = replace(study.features.of_method(), read_fits=overview.read_fits)
        count = features.rows[PERSON].nunique()
        if count < LEAST_ROWS and not (study.group or study.covariates):
            return found
        # All ratios in one pass over the files.
        split_ratios(features, features.usual_ratios())
    except ValueError as error:
        return RatioAnalyses(notes=[f"Not computed. {error}"])
    designs = _effects(study, features.rows, found.notes)
    steps: list[Callable[[int], None]] = [partial(found._attribute, features, d) for d in designs]
    steps.append(partial(found._audit, features, study))
    if len(study.features.methods) > 1:
        steps += [partial(found._compare, study.features, one) for one in designs or [Design()]]
    for step in steps:
        try:
            step(2_000 if count <= _MANY else 500)
        except ValueError as error:
            found.notes.append(f"Not computed. {error}")
    found.notes = [note for note in dict.fromkeys(found.notes) if _FLAGGED not in note]
    return found


def _effects(study: RunStudy, rows: pd.DataFrame, notes: list[str]) -> list[Design]:
    plan = partial(plan_effects, rows, adjust=study.adjust, within=study.within)
    changes = study.changes and not (study.covariates or study.group)
    designs = []
    for group, control, covariates in (
        (study.group, study.control, []),
        (None, None, study.covariates),
    ):
        try:
            found, cautions = plan(group, control, covariates, changes=changes)
        except ValueError as error:
            found, cautions = [], [f"Not compared. {error}"]
        if len(found) > _MOST_EFFECTS:
            cautions.append(
                f"The first {_MOST_EFFECTS} of {len(found)} comparisons are split into parts. The "
                "audit command splits them all."
            )
        designs += found[:_MOST_EFFECTS]
        notes += cautions
    return list(dict.fromkeys(designs))
