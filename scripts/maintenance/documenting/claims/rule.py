"""The one rule by which every published claim is judged.

A claim is one effect or several. An effect is a difference, counted as positive in the direction
that the publication claims.
"""

from dataclasses import dataclass

import pandas as pd

YES, IN_PART, NO, UNTESTABLE = "Yes", "In part", "No", "Cannot be tested here"
SIZE_FACTOR = 2.0  # a size agrees if it lies within this factor of the published one

Claim = tuple[str, str, str]  # what is published, what we measured, and the verdict


@dataclass(frozen=True)
class Effect:
    """A measured difference, beside the published one. All values have the same unit.

    Attributes:
        measured: Our estimate.
        margin: How far it may be off: its distance to the low end of its 95 % interval, or for a
            result without seeds, the solver's tolerance. An effect within its margin is a tie.
        published: The least and the greatest published size, if the publication gives any.
        room: The largest effect that our problem allows, if that is known.
    """

    measured: float
    margin: float = 0.0
    published: tuple[float, float] | None = None
    room: float = float("inf")


def verdict(*effects: Effect) -> str:
    """Judge a claim by those of its effects that can be tested.

    An effect cannot be tested if our problem has no room for it, or for half its published size.
    It is found if it exceeds its margin, so a tie is not found. The verdict is "Yes" if all are
    found, each within a factor of two of its published size; "No" if none is found; and "In part"
    otherwise.
    """
    tested = [effect for effect in effects if effect.room > _sizes(effect)[0]]
    if not tested:
        return UNTESTABLE
    found = [effect for effect in tested if effect.measured > effect.margin]
    sized = [e for e in found if _sizes(e)[0] <= e.measured <= _sizes(e)[1]]
    return YES if len(sized) == len(tested) else IN_PART if found else NO


def _sizes(effect: Effect) -> tuple[float, float]:
    """The least and the greatest size that agree with the publication."""
    low, high = effect.published or (0.0, float("inf"))
    return low / SIZE_FACTOR, high * SIZE_FACTOR


def by_method(table: pd.DataFrame) -> pd.DataFrame:
    """By label, without the steps that all of a table's learners share."""
    return table.set_index(table["method"].str.replace(r" steps=\d+", "", regex=True))
