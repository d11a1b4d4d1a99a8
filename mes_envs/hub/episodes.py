"""Cutting tables into episodes, and preparing all that happens whatever the agent does."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from mes_data.splits import SPLITS, days_behind, days_in, episode_starts
from mes_envs.hub import observation
from mes_envs.hub.layout import Episodes, General, StoreValue, TradeValue, places
from mes_envs.hub.plant import Plant
from mes_envs.hub.program import HourlyProgram
from mes_envs.hub.series import HOURS_PER_WEEK, profiles_of
from mes_envs.hub.survey import stored_values, survey

WEEK_DAYS = 7
_NUMBERS_AT_ONCE = 1_000_000  # 8 MB; temporary arrays are many times larger than the result


def longest_episode_days(tables: Sequence[pd.DataFrame]) -> int:
    """A week, or for short tables the most days that fit into every split."""
    longest = WEEK_DAYS
    for table in tables:
        for split in SPLITS:
            if (member := days_in(table, split)).any():
                longest = min(longest, int(_run_lengths(table, member).max()))
    return longest


def _run_lengths(table: pd.DataFrame, member: np.ndarray) -> np.ndarray:
    """For each day, how many consecutive members end with it."""
    day = np.arange(len(member))
    since_other = day - np.maximum.accumulate(np.where(member, -1, day))
    return np.minimum(since_other, days_behind(table) + 1)


def first_rows(table: pd.DataFrame, split: str, days: int, start: Any, end: Any) -> np.ndarray:
    """The first row of each episode that lies from `start` to `end`. Weeks begin on Mondays."""
    rows = episode_starts(table, split, days)
    if days == WEEK_DAYS:
        whole = _run_lengths(table, days_in(table, split)) >= days
        sundays = np.flatnonzero(whole & (table.index[::24].dayofweek == days - 1))
        rows = 24 * (sundays + 1 - days) if len(sundays) else rows
    inside = within(table, start, end)
    return rows[inside[rows] & inside[rows + 24 * days - 1]]


def within(table: pd.DataFrame, start: Any, end: Any) -> np.ndarray:
    """Whether each row lies from `start` to `end`. Each is a year, a month, a day or None."""
    time, inside = table.index.tz_localize(None), np.ones(len(table), bool)
    if start is not None:
        inside &= time >= _period(start, "start").start_time
    if end is not None:
        inside &= time <= _period(end, "end").end_time
    return inside


def _period(date: Any, name: str) -> pd.Period:
    try:
        period = pd.Period(date.strftime("%Y-%m-%d") if hasattr(date, "day") else str(date))
    except ValueError:
        period = pd.NaT
    if period is pd.NaT:
        raise ValueError(f"{name} must be like 2021, '2021-03' or '2021-03-08', not {date!r}.")
    return period


class _Part(NamedTuple):
    """Some episodes of one table, with only those numbers that vary among them."""

    constants: np.ndarray
    is_varying: np.ndarray
    hours: np.ndarray
    observations: np.ndarray


def make_episodes(
    plants: Sequence[Plant], rows: Sequence[np.ndarray], horizon: int, layout: HourlyProgram
) -> tuple[Episodes, list[str]]:
    """The data of all episodes, with baseline profits of 0, and the prepared observations' names.

    Args:
        plants: The site on each table.
        rows: For each table, the first row of each of its episodes.
        horizon: The hours in an episode.
        layout: The program of any hour.
    """
    place = places(layout.shapes)
    at_once = max(_NUMBERS_AT_ONCE // (horizon * len(place.flat)), 1)
    parts: list[_Part] = []
    names: list[str] = []
    for plant, firsts in zip(plants, rows, strict=True):
        for first in range(0, len(firsts), at_once):
            part, names = _part(plant, firsts[first : first + at_once], horizon)
            parts.append(part)
    constants = parts[0].constants
    is_varying = np.any([part.is_varying | (part.constants != constants) for part in parts], axis=0)
    is_varying[place.general[General.baseline_profit]] = True
    count = sum(map(len, rows))
    hours = np.empty((count, horizon, is_varying.sum()))
    observations = np.empty((count, horizon + 1, len(names)), np.float32)
    while parts:  # each is freed as soon as it is copied
        part = parts.pop()
        own = slice(count - len(part.hours), count)
        hours[own], observations[own] = part.constants[is_varying], part.observations
        hours[own, :, np.flatnonzero(part.is_varying[is_varying])] = part.hours
        count = own.start
    varying = np.flatnonzero(is_varying).astype(np.uint64)
    return Episodes(constants, varying, hours, observations), names


def _part(plant: Plant, firsts: np.ndarray, horizon: int) -> tuple[_Part, list[str]]:
    rows = firsts[:, None] + np.arange(horizon)
    program = HourlyProgram(plant, plant.profiles(rows.ravel()))
    numbers = program.numbers
    for s, values in enumerate(stored_values(plant, program, len(firsts)).values()):
        numbers.stores[:, s, StoreValue.final_value] = values.repeat(horizon)
    for m, carrier in enumerate(program.trades):
        market = plant.config.markets[carrier]
        if not market.limited or market.peak_price:
            peak_kw: np.ndarray | float = _last_peaks(plant, carrier, firsts).repeat(horizon)
        elif carrier in plant.loads:
            peak_kw = plant.fitted.loads[carrier].peak
        else:  # a fuel
            peak_kw = numbers.trades[:, m, TradeValue.max_buy_kw]
        numbers.trades[:, m, TradeValue.usual_limit_kw] = market.expected_peak * peak_kw
    idle = survey(plant, program)
    ahead = profiles_of(plant.forecaster.ahead(rows), plant.site)
    entries = observation.prepared(plant, program, idle, ahead, plant.table.index[firsts])
    is_varying = (numbers.flat != numbers.flat[0]).any(axis=0)
    hours = numbers.flat[:, is_varying].reshape(*rows.shape, -1)
    observations = np.stack([*entries.values()], axis=-1, dtype=np.float32)
    return _Part(numbers.flat[0].copy(), is_varying, hours, observations), list(entries)


def _last_peaks(plant: Plant, carrier: str, firsts: np.ndarray) -> np.ndarray:
    """The highest net load in the week before each episode. Before the data, the fitted peak."""
    if carrier not in plant.loads:
        return np.zeros(len(firsts))
    rows = (firsts[:, None] - np.arange(1, HOURS_PER_WEEK + 1)).clip(min=0)
    peaks = observation.net_loads(plant, plant.profiles(rows))[carrier].max(axis=1).clip(min=0)
    return np.where(firsts >= HOURS_PER_WEEK, peaks, plant.fitted.loads[carrier].peak)
