"""Current source density: MNE's spherical-spline surface Laplacian (Perrin et al. 1989)."""

from collections.abc import Sequence
from dataclasses import replace

import mne
import numpy as np
from mne.io.constants import FIFF

from spectral_decomposers.contract import Floats

from ..channels.picking import with_positions
from .clean_signal import CleanSignal
from .reference import Derivation
from .spans import loaded, mixed


def as_source_density(prepared: CleanSignal, kept: Sequence[int], plan: Derivation) -> CleanSignal:
    """Return the picked electrodes as current source density, of type ``csd`` and in V/m².

    The spans come in as the potentials of the channels ``kept``. Those stay on as rows that are
    only judged, because a rejection limit is in volts.
    """
    picks, rejector = kept[: prepared.info["nchan"]], prepared.rejector
    weights = laplacian(prepared.inst.info, plan.sources)
    rows = [row for row, index in enumerate(picks) if index in plan.sources]
    weights = weights[[plan.sources.index(picks[row]) for row in rows]]
    sources = [kept.index(index) for index in plan.sources]

    def transform(potentials: Floats) -> Floats:
        result = np.concatenate([potentials[: len(picks)], potentials])
        result[rows] = weights @ potentials[sources]
        return result

    info = prepared.info.copy()
    for channel, index in zip(info["chs"], picks, strict=True):
        if index in plan.targets:  # set_channel_types does not know this unit
            channel.update(coil_type=FIFF.FIFFV_COIL_EEG_CSD, unit=FIFF.FIFF_UNIT_V_M2)
    return replace(
        prepared,
        info=info,
        spans=loaded([mixed(span, transform, len(picks) + len(kept)) for span in prepared.spans]),
        rejector=replace(
            rejector,
            names=[*(f"{name} (csd)" for name in info["ch_names"]), *rejector.names],
            measured=np.concatenate([np.zeros(len(picks), bool), rejector.measured]),
            limits=np.concatenate([np.full(len(picks), np.inf), rejector.limits]),
        ),
    )


def laplacian(info: mne.Info, electrodes: Sequence[int]) -> Floats:
    """Return the matrix that takes these electrodes' potentials to their source density."""
    own = mne.pick_info(with_positions(info), list(electrodes), verbose="error")
    # MNE keeps the matrix private; transforming an identity gives it.
    identity = mne.EvokedArray(np.eye(len(electrodes)), own, verbose="error")
    if not own["dig"]:  # MNE fits its sphere to the digitised points, which some files lack
        places = {channel["ch_name"]: channel["loc"][:3] for channel in own["chs"]}
        identity.set_montage(mne.channels.make_dig_montage(places, coord_frame="head"))
    return mne.preprocessing.compute_current_source_density(identity, verbose="error").data
