"""Apply projectors and a new reference while the signal is read."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import mne
import numpy as np

from spectral_common.wording import listing, series
from spectral_decomposers.contract import Floats, Span

from ..channels.names import find_channels, is_bipolar, is_usual_reference, standard_name
from ..channels.picking import (
    ELECTRODE_TYPES,
    channel_types,
    has_position,
    pick_channels,
    with_positions,
)
from ..channels.sensors import other_sensors
from ..errors import UnusableRecording
from .dropouts import ZERO
from .spans import mixed

AVERAGE = "average"
CSD = "csd"
AS_RECORDED = "as recorded"

_FEWEST_FOR_CSD = 16  # electrodes; about the 10-20 system, the sparsest that the splines serve
_NOT_IN_VOLTS = ("mag", "grad", "ref_meg", "stim", "csd")


@dataclass(frozen=True)
class AverageOf:
    """The average of named sites, so that the reference does not depend on the size of the cap."""

    sites: tuple[str, ...]
    at_least: int


Reference = str | Sequence[str] | AverageOf | None


@dataclass(frozen=True)
class Derivation:
    """The channels from which the mean of the ``sources`` is subtracted, by index."""

    targets: list[int]
    sources: list[int]


def is_average(reference: Reference) -> bool:
    """Return whether the reference is an average, which can do without some of its electrodes."""
    named = isinstance(reference, str) and reference in (AVERAGE, CSD)
    return named or isinstance(reference, AverageOf)


def is_csd(reference: Reference) -> bool:
    """Return whether current source density is asked for. It starts from the average reference."""
    return isinstance(reference, str) and reference == CSD


def describe_reference(reference: Reference) -> str:
    """Return a sentence for a methods section."""
    if reference is None:
        return "The recorded reference was kept."
    if isinstance(reference, AverageOf):
        count = len(reference.sites)
        return f"Electrodes were re-referenced to the average of {count} standard sites."
    if is_csd(reference):
        return (
            "Scalp electrodes were transformed to current source density (V/m²) by spherical "
            "splines (Perrin et al. 1989; stiffness 4, smoothing 1e-5, 50 Legendre terms); "
            "amplitude limits applied to their average-referenced potentials."
        )
    if is_average(reference):
        return "Electrodes were re-referenced to their average."
    names = [reference] if isinstance(reference, str) else [str(name) for name in reference]
    target = f"the mean of {series(names)}" if len(names) > 1 else series(names)
    return f"Electrodes were re-referenced to {target}."


def plan_reference(info: mne.Info, picks: Sequence[int], reference: Reference) -> list[Derivation]:
    """Return how to re-reference the picked channels: each type of electrode has its own average.

    Bipolar pairs and sensors such as an ECG are no electrodes. That is guessed from a name only
    for the type ``eeg``, which readers give to any channel; other types were set on purpose.
    """
    if reference is None:
        return []
    names, types = info["ch_names"], channel_types(info)
    scalp = [i for i, kind in enumerate(types) if kind == "eeg" and not is_bipolar(names[i])]
    others = other_sensors([name for name, kind in zip(names, types, strict=True) if kind == "eeg"])
    electrodes = [i for i in scalp if names[i] not in others]
    electrodes += [i for i, kind in enumerate(types) if kind in ELECTRODE_TYPES[1:]]
    targets = [index for index in picks if index in electrodes]
    if not targets:
        raise UnusableRecording(
            f"reference={reference!r} applies to none of the channels: it needs electrodes that "
            f"are not bipolar pairs, and there are {listing(names[index] for index in picks)}."
        )
    good = sorted(index for index in electrodes if names[index] not in info["bads"])
    if is_csd(reference):
        return [_plan_csd(info, targets, [index for index in good if types[index] == "eeg"])]
    if isinstance(reference, AverageOf):
        sites = find_channels([names[index] for index in good], reference.sites)
        return [Derivation(targets, [names.index(label) for label in sites.values()])]
    if is_average(reference):
        return [
            Derivation(*([i for i in group if types[i] == kind] for group in (targets, good)))
            for kind in dict.fromkeys(types[index] for index in targets)
        ]
    try:
        sources = pick_channels(info, reference)
    except ValueError as error:
        raise UnusableRecording(str(error).replace("picks", "reference")) from None
    if wrong := [names[index] for index in sources if types[index] in _NOT_IN_VOLTS]:
        raise ValueError(f"reference={reference!r} must name electrodes; {wrong[0]} is none.")
    return [Derivation(targets, sources)]


def _plan_csd(info: mne.Info, wanted: Sequence[int], good: Sequence[int]) -> Derivation:
    """Return the average reference of the good scalp electrodes that have a position."""
    placed = has_position(with_positions(info))
    sources = [index for index in good if placed[index]]
    if len(sources) < _FEWEST_FOR_CSD:
        raise UnusableRecording(
            f"reference='csd' needs {_FEWEST_FOR_CSD} good scalp electrodes with a position, and "
            f"there are {len(sources)}. Give positions with set_montage(), or use 'average'."
        )
    if not set(wanted).intersection(sources):
        names = listing(info["ch_names"][index] for index in wanted)
        raise UnusableRecording(
            f"reference='csd' applies to none of {names}: it needs good scalp electrodes with a "
            "position. Pick others, or use 'average'."
        )
    return Derivation(sources, sources)


def recorded_references(info: mne.Info, zeros: Sequence[int]) -> list[int]:
    """Return those channels of zeros that are the recording's reference, and so are not dead.

    Some pipelines write zeros for a bad channel too. Those are told apart by lying at a site that
    nobody takes for a reference, or by being several.
    """
    names = info["ch_names"]
    zeros = [index for index in zeros if names[index] not in info["bads"]]
    if len(zeros) == 1 and (info["custom_ref_applied"] or not standard_name(names[zeros[0]])):
        return zeros
    return [index for index in zeros if is_usual_reference(names[index])]


def without_dead(
    derivations: Sequence[Derivation], dead: Mapping[int, str], info: mne.Info, reference: Reference
) -> list[Derivation]:
    """Take the dead channels out of a plan; refuse it if too little is left."""
    names, plans = info["ch_names"], []
    for plan in derivations:
        # A named electrode of zeros is the reference already, whatever it is called.
        lost = [i for i in plan.sources if i in dead and (dead[i] != ZERO or is_average(reference))]
        sources = [index for index in plan.sources if index not in lost]
        if isinstance(reference, AverageOf) and len(sources) < reference.at_least:
            raise UnusableRecording(
                f"the average reference needs {reference.at_least} of the {len(reference.sites)} "
                f"standard sites; {listing(lacking_sites(reference, info, sources), 19)} are "
                "missing, bad or flat (reference=None keeps the recorded one)"
            )
        fewest = _FEWEST_FOR_CSD if is_csd(reference) else 2
        if len(sources) < (fewest if is_average(reference) else len(plan.sources)):
            faulty = listing(names[index] for index in lost)
            cause = f"{faulty} is flat or not finite" if lost else "it needs two good electrodes"
            raise UnusableRecording(f"reference={reference!r} cannot be formed: {cause}.")
        plans.append(Derivation([index for index in plan.targets if index not in dead], sources))
    return plans


def lacking_sites(reference: AverageOf, info: mne.Info, sources: Sequence[int]) -> list[str]:
    """Return the sites that are not among these channels."""
    found = find_channels([info["ch_names"][index] for index in sources], reference.sites)
    return [site for site in reference.sites if site not in found]


def rereference(
    spans: Sequence[Span], rows: Sequence[int], derivations: Sequence[Derivation], n_kept: int
) -> list[Span]:
    """Return the first rows of spans that hold the channels ``rows``, in their new reference."""
    place = {index: row for row, index in enumerate(rows)}
    plans = [
        (np.isin(rows[:n_kept], plan.targets)[:, np.newaxis], [place[i] for i in plan.sources])
        for plan in derivations
    ]

    def subtract(data: Floats) -> Floats:
        result = data[:n_kept].copy()
        for targets, sources in plans:
            np.subtract(result, data[sources].mean(axis=0), out=result, where=targets)
        return result

    return [mixed(span, subtract, n_kept) for span in spans]


def pending_projectors(info: mne.Info, channels: Sequence[int]) -> tuple[list[str], list[int]]:
    """Return the projectors that await these channels, and all the channels that they mix."""
    wanted = {info["ch_names"][index] for index in channels}
    touching = [p for p in info["projs"] if wanted.intersection(p["data"]["col_names"])]
    pending = [projector["desc"] for projector in touching if not projector["active"]]
    mixing = {name for p in touching for name in p["data"]["col_names"]} - set(info["bads"])
    return pending, [i for i, name in enumerate(info["ch_names"]) if pending and name in mixing]


def project(
    spans: Sequence[Span], rows: Sequence[int], info: mne.Info, channels: Sequence[int]
) -> list[Span]:
    """Return spans that hold the channels ``rows``, with the projectors applied to ``channels``."""
    # MNE keeps the matrix private; projecting an identity gives it.
    own = mne.pick_info(info, list(channels), verbose="error")
    identity = mne.EvokedArray(np.eye(len(channels)), own, verbose="error")
    matrix = identity.apply_proj(verbose="error").data
    places = [list(rows).index(index) for index in channels]

    def multiply(data: Floats) -> Floats:
        result = data.copy()
        result[places] = matrix @ data[places]
        return result

    return [mixed(span, multiply, len(rows)) for span in spans]
