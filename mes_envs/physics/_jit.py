"""Compilation with a disk cache that notices changes to the physics."""

import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

F = TypeVar("F", bound=Callable[..., Any])

_SOURCES = b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py")))


def jit(function: F) -> F:
    """Compile on first call.

    Numba checks only a function's own file, so a kernel would keep the old code of a device that
    it calls. It names cache files after `__qualname__`, which therefore carries a checksum.
    """
    function.__qualname__ += f"_{zlib.crc32(_SOURCES):08x}"
    try:
        return cast(F, numba.njit(cache=True, error_model="numpy")(function))
    except RuntimeError:  # no folder that it may write to
        return cast(F, numba.njit(error_model="numpy")(function))


def inlined(function: F) -> F:
    """Compile into each caller, so that passing arrays costs nothing in a hot loop."""
    return cast(F, numba.njit(inline="always", error_model="numpy")(function))
