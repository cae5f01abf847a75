"""Compile kernels with numba. Import this module, and the kernels, on first use only."""

import logging
from collections.abc import Callable
from functools import partial
from typing import Any

from numba import njit
from numba.core import event

# Fused multiply-add is the only liberty taken: the other fastmath flags would lose NaN.
_OPTIONS = {"nogil": True, "error_model": "numpy", "fastmath": {"contract"}}


class _Announcer(event.Listener):
    """Say once why the first fit is slow. numba sends no event for a kernel found in its cache."""

    def __init__(self) -> None:
        self.cached: dict[Any, bool] = {}
        self.said = False

    def on_start(self, started: Any) -> None:
        kernel = started.data["dispatcher"]
        if self.said or kernel not in self.cached:
            return
        self.said = True
        logging.getLogger("spectral_decomposers").warning(
            "Compiling the spectral fitting code, which takes a few seconds. %s",
            "It is kept for later runs."
            if self.cached[kernel]
            else "Set NUMBA_CACHE_DIR to a writable folder to keep it for later runs.",
        )

    def on_end(self, ended: Any) -> None:
        pass


_announcer = _Announcer()
event.register("numba:compile", _announcer)


def jit(function: Callable[..., Any] | None = None, /, **options: Any) -> Any:
    """Compile a serial kernel that releases the GIL, cached on disk where that is possible.

    Use it as ``@jit``, or as ``@jit(...)`` with options of `numba.njit`. Division by zero gives
    inf or NaN, as in NumPy. Kernels that call each other must share a file, because numba renews
    its cache only when a kernel's own file changes.
    """
    if function is None:
        return partial(jit, **options)
    try:
        kernel, cached = njit(cache=True, **_OPTIONS | options)(function), True
    except RuntimeError:  # numba found no writable folder
        kernel, cached = njit(**_OPTIONS | options)(function), False
    _announcer.cached[kernel] = cached
    return kernel
