"""Save a fit as HDF5, and read it back whole."""

import os
import uuid
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import mne
import numpy as np

from spectral_decomposers.contract import Decomposition

from .fit import PARAMETERS, AperiodicFit

FORMAT_VERSION = 1

_KIND = "mne-spectral-confounds aperiodic fit"
_ARRAYS = (*PARAMETERS, "peaks", "peak_rows", "aperiodic", "model")


def write_fit(fit: AperiodicFit, fname: str | Path, overwrite: bool) -> None:
    """Write a fit so that a failure leaves any older file as it was."""
    import h5py

    path = Path(fname).expanduser()
    if path.exists() and not overwrite:
        raise FileExistsError(f"{path} exists. Pass overwrite=True to replace it.")
    if not path.parent.is_dir():
        raise FileNotFoundError(f"The folder {path.parent} does not exist.")
    reasons, codes = np.unique(fit._status.astype(str), return_inverse=True)
    arrays = {
        **{name: getattr(fit._parts, name) for name in _ARRAYS},
        "freqs": fit._freqs,
        "total": fit._total,
        "selection": fit.selection,
        "status": codes.reshape(fit._status.shape).astype(np.uint16),
        "info": _info_bytes(fit.info),
        "settings": fit._settings,
        "ch_names": fit.ch_names,
        "status_names": reasons.tolist(),
    }
    partial = path.with_name(f".{uuid.uuid4().hex}.partial")
    try:
        with h5py.File(partial, "w") as file:
            file.attrs.update(kind=_KIND, format_version=FORMAT_VERSION)
            for name, values in arrays.items():
                if values is not None:
                    file[name] = values
            for name, members in (("flags", fit._flags), ("extras", fit._parts.extras)):
                file.create_group(name, track_order=True).update(members)
        os.replace(partial, path)
    finally:
        partial.unlink(missing_ok=True)


def read_aperiodic_fit(fname: str | Path) -> AperiodicFit:
    """Read a fit that `AperiodicFit.save` wrote, in this release or any earlier one."""
    import h5py

    path = Path(fname).expanduser()
    if not path.is_file():
        raise FileNotFoundError(f"{path} does not exist.")
    try:
        with h5py.File(path, "r") as file:
            if file.attrs.get("kind") != _KIND:
                raise ValueError(f"{path} is HDF5, but not a saved aperiodic fit.")
            if file.attrs["format_version"] > FORMAT_VERSION:
                raise ValueError(
                    f"{path} has format version {file.attrs['format_version']}, and this release "
                    f"reads up to {FORMAT_VERSION}. Upgrade mne-spectral-confounds."
                )
            return _read(file)
    except (OSError, KeyError) as error:
        raise ValueError(f"{path} is not a saved aperiodic fit, or is damaged: {error}") from error


def _read(file: Any) -> AperiodicFit:
    def group(name: str) -> dict[str, Any]:
        return {key: np.asarray(member[()]) for key, member in file[name].items()}

    optional = ("aperiodic", "model")
    arrays = {name: file[name][()] for name in _ARRAYS if name in file or name not in optional}
    return AperiodicFit(
        info=_read_info(file["info"][()], list(file["ch_names"].asstr())),
        selection=file["selection"][()] if "selection" in file else None,
        _status=file["status_names"].asstr()[()][file["status"][()]],
        _flags=group("flags"),
        _freqs=file["freqs"][()],
        _total=file["total"][()],
        _parts=Decomposition(**arrays, extras=group("extras")),
        _settings=file["settings"].asstr()[()],
    )


def _info_bytes(info: mne.Info) -> np.ndarray:
    """Return the info as FIF, which every later MNE reads; labels are stored apart, as UTF-8."""
    info = info.copy()
    _rename(info, [f"#{index}" for index in range(len(info["ch_names"]))])
    with TemporaryDirectory() as folder:
        path = Path(folder, "fit-info.fif")
        mne.io.write_info(path, info, verbose="error")
        return np.fromfile(path, np.uint8)


def _read_info(content: np.ndarray, names: list[str]) -> mne.Info:
    with TemporaryDirectory() as folder:
        path = Path(folder, "fit-info.fif")
        content.tofile(path)
        info = mne.io.read_info(path, verbose="error")
    _rename(info, names)
    return info


def _rename(info: mne.Info, names: list[str]) -> None:
    mne.rename_channels(info, dict(zip(info["ch_names"], names, strict=True)), verbose="error")
