"""Frontal, central and posterior channels, by their positions."""

import mne

# Metres in front of the ears: between FC and C, and between CP and P, of the 10-05 system.
_FRONTAL, _POSTERIOR = 0.035, -0.028


def scalp_regions(info: mne.Info | None) -> dict[str, list[str]]:
    """Return the scalp channels from front to back, unless they all lie in one region."""
    if info is None:
        return {}
    regions: dict[str, list[str]] = {"frontal": [], "central": [], "posterior": []}
    for channel, kind in zip(info["chs"], info.get_channel_types(), strict=True):
        if kind in ("eeg", "csd"):
            ahead = channel["loc"][1]
            name = (
                "frontal" if ahead > _FRONTAL else "central" if ahead > _POSTERIOR else "posterior"
            )
            regions[name].append(channel["ch_name"])
    regions = {name: channels for name, channels in regions.items() if channels}
    return regions if len(regions) > 1 else {}
