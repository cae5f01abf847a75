"""The measures of an event-related change, and the table that holds them."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from spectral_decomposers.contract import OK, Floats
from spectral_sem.inference import resampling

from ....measures.bands import Band
from ....measures.correction import SpectraWithFit, first_fault
from ....measures.fit import AperiodicFit
from ....measures.flags import flag_text
from ....measures.ratios import BandMeasure
from ....signals.events.axes import CONDITION
from ..bootstrap import MEAN, centred_intervals
from .trials import ConditionTrials

READINGS = ("additive", "multiplicative")


def measure_fit(fit: AperiodicFit, rhythms: Mapping[str, Band]) -> dict[str, Floats]:
    """Return the measures whose change is a difference: all but the additive one are logarithms."""
    data = SpectraWithFit(fit._spectra(), fit)
    values = {"exponent": fit.exponent, "offset": fit.offset}
    for name, band in rhythms.items():
        total, background, ratio = (
            BandMeasure((band,), correction).apply(data).values
            for correction in (None, "aperiodic", "divide")
        )
        values[f"{name}_total"] = np.log10(total)
        values[f"{name}_background"] = np.log10(background)
        values[f"{name}_additive"] = total - background
        values[f"{name}_multiplicative"] = np.log10(ratio)
    return values


def condition_rows(
    trials: ConditionTrials,
    fits: Mapping[bool, Sequence[AperiodicFit]],
    remove_evoked: bool,
    rhythms: Mapping[str, Band],
    draws: Mapping[str, Floats],
    alpha: float,
) -> pd.DataFrame:
    """Return a condition's rows, from both windows' fits by whether the evoked was removed."""
    first, second = fits[remove_evoked]
    status = first_fault(first.status, second.status)
    ok, names = status == OK, first.ch_names
    raised = {
        name: (first._flags.get(name, False) | second._flags.get(name, False)) & ok
        for name in {*first._flags, *second._flags}
    }
    labels = {"ch_name": names, "status": list(status), "flags": list(flag_text(raised, ok.shape))}
    if len(names) > 1:
        of_mean = (MEAN, OK if ok.any() else status[0], "")
        labels = {k: [*v, last] for (k, v), last in zip(labels.items(), of_mean, strict=True)}

    def with_mean(values: Floats) -> list[float]:
        kept = pd.Series(values).where(ok)
        return [*kept, kept.mean()] if len(names) > 1 else list(kept)

    measured = {
        removed: [measure_fit(fit, rhythms) for fit in pair] for removed, pair in fits.items()
    }
    count = max(trials.count, 2)
    tail, tables = resampling.expanded_tail(alpha, count - 1, 1 - 1 / count), []
    for name in measured[True][0]:
        changes = {removed: last[name] - start[name] for removed, (start, last) in measured.items()}
        limits: Any = {"ci_lower": np.nan, "ci_upper": np.nan}
        if draws:
            limits = centred_intervals(
                changes[remove_evoked], np.where(ok, draws[name], np.nan), tail
            )
        columns = {
            CONDITION: trials.condition.name,
            "ch_name": labels["ch_name"],
            "measure": name,
            "baseline": with_mean(measured[remove_evoked][0][name]),
            "window": with_mean(measured[remove_evoked][1][name]),
            "change": with_mean(changes[remove_evoked]),
            **{edge: np.array(limits[edge]) for edge in ("ci_lower", "ci_upper")},
            "with_evoked": with_mean(changes[False]),
            "without_evoked": with_mean(changes[True]),
            "n_trials": trials.count,
            "status": labels["status"],
            "flags": labels["flags"],
        }
        levels = {k: v for k, v in trials.condition.levels.items() if k != CONDITION}
        columns |= {f"metadata_{k}" if k in columns else k: v for k, v in levels.items()}
        tables.append(pd.DataFrame(columns))
    return pd.concat(tables)


def with_readings(table: pd.DataFrame, bands: Sequence[str]) -> pd.DataFrame:
    """Return the table with ``readings_disagree``.

    The readings differ only by the background's change. Unless that is clear too, one interval
    that just holds zero beside one that just does not is no disagreement.
    """
    directions, disagree = clear_directions(table).to_numpy(), np.zeros(len(table), bool)
    for band in bands:
        additive, multiplicative, background = (
            (table["measure"] == f"{band}_{kind}").to_numpy() for kind in (*READINGS, "background")
        )
        differ = directions[additive] != directions[multiplicative]
        disagree[additive] = disagree[multiplicative] = differ & (directions[background] != 0)
    return table.assign(readings_disagree=disagree)


def clear_directions(rows: pd.DataFrame) -> pd.Series:
    """Return 1 for a clear rise, -1 for a clear fall, and otherwise 0."""
    return (rows["ci_lower"] > 0).astype(int) - (rows["ci_upper"] < 0).astype(int)
