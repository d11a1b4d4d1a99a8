"""Solved references, kept on disk under a hash of all that they depend on."""

import contextlib
import hashlib
import json
import os
import uuid
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

Solution = dict[str, Any]


def key_of(label: str, *arrays: np.ndarray) -> str:
    """A name for the problem that these numbers define. The label holds the planner's version."""
    digest = hashlib.sha256()
    for array in arrays:
        digest.update(repr(array.shape).encode() + array.astype("<f8").tobytes())
    return f"{label}-{digest.hexdigest()[:32]}"


def cached(key: str, shipped: Path, solve: Callable[[], Solution]) -> Solution:
    """The solution from the package's own file, from the user's cache, or from `solve`."""
    if key in _shipped(shipped):
        return _shipped(shipped)[key]
    path = _folder() / f"{key}.json"
    with contextlib.suppress(OSError, ValueError, KeyError, TypeError):  # absent or damaged
        return json.loads(path.read_text())[key]
    solution = solve()
    draft = path.with_suffix(f".{uuid.uuid4().hex}.tmp")
    with contextlib.suppress(OSError):  # a cache that cannot be written only costs time
        path.parent.mkdir(parents=True, exist_ok=True)
        draft.write_text(json.dumps({key: solution}))
        draft.replace(path)
    return solution


@cache
def _shipped(path: Path) -> dict[str, Solution]:
    return json.loads(path.read_text())


def _folder() -> Path:
    base = os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache"
    return Path(os.environ.get("MES_GYM_CACHE") or Path(base) / "mes-gym") / "references"
