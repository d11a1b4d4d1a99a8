"""The form of an entry."""

from collections.abc import Callable, Mapping
from typing import NamedTuple


class Promised(NamedTuple):
    """An hourly problem's functions take (config, infos); a design problem's take the environment
    after its last step, and the infos."""

    variants: list[dict]  # arguments to test beside the defaults; add new ones at the end
    published_hours: dict[str, int]  # columns of the data that are known this far ahead
    residuals: Callable  # balances that must be zero, by name
    slacks: Callable  # distances to the limits, by name
    small: Mapping = {}  # arguments for tests that solve a reference, where that is slow
