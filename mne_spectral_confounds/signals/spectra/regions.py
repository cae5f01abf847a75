"""Average spectra over named groups of channels."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TypeAlias

from spectral_common.checks import as_list
from spectral_common.wording import listing

from ..channels.names import find_channels
from ..channels.picking import BRAIN_TYPES
from .channel_spectra import ChannelSpectra

Regions: TypeAlias = Mapping[str, str | Sequence[str]]


def check_regions(regions: Regions) -> dict[str, list[str]]:
    """Return the regions as plain lists, or say what is wrong with them."""
    if isinstance(regions, Mapping) and regions:
        plain = {name: as_list(members) for name, members in regions.items()}
        texts = [*plain, *(item for members in plain.values() for item in members)]
        if all(plain.values()) and all(isinstance(text, str) and text for text in texts):
            return {str(name): list(map(str, members)) for name, members in plain.items()}
    raise ValueError(
        f"regions={regions!r} must give each region's channels by name or type, as in "
        "{'posterior': ['O1', 'O2', 'Pz'], 'scalp': 'eeg'}."
    )


def average_regions(
    spectra: ChannelSpectra, regions: Regions, recorded: Sequence[str] | None = None
) -> ChannelSpectra:
    """Return one mean spectrum a region, which every method can fit.

    Parameters
    ----------
    spectra : ChannelSpectra
        Of single channels.
    regions : mapping of str to list of str
        The channels of each region, by name or type. Those that have no usable spectrum are left
        out and named in the notes. A region that has none gets the status ``no_channel``.
    recorded : list of str or None
        All the recording's channels, picked or not. If given, any other name is an error.

    Returns
    -------
    ChannelSpectra
        Its ``settings["regions"]`` lists the channels that each region has in these spectra.
    """
    names, types = spectra.ch_names, spectra.info.get_channel_types()
    position = {name: row for row, name in enumerate(names)}
    usable, groups, notes = spectra.usable, {}, []
    for region, members in check_regions(regions).items():
        found = {item: item for item in members if item in position}
        found |= find_channels(names, [item for item in members if item not in position])
        kinds = [item for item in members if item in BRAIN_TYPES and item not in found]
        absent = [item for item in members if item not in found and item not in kinds]
        if recorded is not None:
            _refuse_unknown(region, absent, recorded)
        rows = {position[label] for label in found.values()}
        groups[region] = sorted(rows | {row for row, kind in enumerate(types) if kind in kinds})
        if lost := absent + [names[row] for row in groups[region] if not usable[row]]:
            notes.append(f"Region {region} lacks {listing(lost)}.")
    means = spectra.channel_means(groups)
    used = {region: [names[row] for row in rows] for region, rows in groups.items()}
    return replace(
        means, notes=(*means.notes, *notes), settings={**means.settings, "regions": used}
    )


def _refuse_unknown(region: str, members: Sequence[str], recorded: Sequence[str]) -> None:
    known = find_channels(recorded, members)
    if unknown := [item for item in members if item not in known]:
        raise ValueError(
            f"Region {region!r} names {listing(unknown)}, which the recording does not have. "
            f"Its channels are {listing(recorded, 25)}."
        )
