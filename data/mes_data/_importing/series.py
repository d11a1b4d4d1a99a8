"""The columns of one table as checked hourly series."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from mes_data._importing import detectors, faults, slots
from mes_data._importing.numbers import Numbers
from mes_data._importing.options import Options
from mes_data._importing.roles import LOADS, ROLES, Role
from mes_data._importing.slots import Slots
from mes_data._importing.timeline import Timeline
from mes_data._importing.units import Unit
from mes_data._importing.zones import HOUR

_SPIKE_FACTORS = {"electricity": 3.0, "heat": 8.0, "cooling": 8.0, "pv": 2.0, "wind": 2.0}
_ABSURD_PRICE = 10_000  # times a high one: real spikes reach some hundreds
_NOISE = 0.02  # of the peak: what a meter or sensor shows below 0 when idle


@dataclass
class Column:
    """One column on its way to the table."""

    role: Role
    at: int
    numbers: Numbers
    unit_text: str
    unit: Unit
    values: np.ndarray = field(init=False)  # for each slot, converted
    marks: dict[str, np.ndarray] = field(default_factory=dict)
    hours: pd.DataFrame = field(init=False)
    valid_hours: float = 0.0
    valid_mean: float = np.nan

    @property
    def usable(self) -> np.ndarray:
        """The slots with a value and no fault."""
        return np.isfinite(self.values) & ~np.any([*self.marks.values()], axis=0)


def checked(
    timeline: Timeline, grid: Slots, columns: list[Column], options: Options, notes: list[str]
) -> list[pd.DataFrame]:
    """Give each column its hours, and return the faults found."""
    sheet, times = timeline.sheet, (grid.start, grid.end)
    repeated = np.diff(timeline.start, prepend=np.nan) == 0
    for column in columns:
        _gather(timeline, grid, column, repeated, notes)
        _screen(timeline, grid, column, options, notes)
    loads = [column for column in columns if column.role.name in LOADS]
    if "partial" not in options.keep:
        screened = [np.where(column.usable, column.values, np.nan) for column in loads]
        partial = detectors.partial(screened, grid.start, grid.step)
        for column in columns:
            if column.unit.kind in ("power", "energy"):
                column.marks["partial"] = partial & column.usable
    found = []
    for column in columns:
        _judge(grid, column, options)
        usable = column.usable
        column.hours, bridged, bridged_after = slots.hourly(
            grid, column.values, options.max_gap, usable
        )
        if not usable.any():
            raise ValueError(
                f"{sheet.label}: {sheet.names[column.at]!r} has no valid value. Choose another column."
            )
        column.valid_hours = grid.step[usable].sum() / HOUR
        column.valid_mean = np.average(column.values[usable], weights=grid.step[usable])
        actions = np.where(bridged, faults.FILLED, faults.LEFT_OUT)
        found.append(faults.of_gaps(sheet, grid.first_row, *times, bridged_after))
        found += [
            faults.of_rows(sheet, column.at, fault, mask, grid.first_row, times, actions)
            for fault, mask in column.marks.items()
            if mask.any()
        ]
    row_times = grid.start[grid.of_row], grid.end[grid.of_row]
    found.append(
        faults.of_rows(sheet, None, "duplicate", repeated, timeline.rows, row_times, "skipped")
    )
    lost, never = timeline.timeless, np.full(len(timeline.timeless), np.nan)
    every = np.ones(len(lost), bool)
    found.append(
        faults.of_rows(
            sheet, timeline.columns[0], "impossible time", every, lost, (never, never), "skipped"
        )
    )
    return found


def _gather(
    timeline: Timeline, grid: Slots, column: Column, repeated: np.ndarray, notes: list[str]
) -> None:
    """One converted value for each slot."""
    sheet, rows, unit = timeline.sheet, timeline.rows, column.unit
    name = sheet.names[column.at]
    raw = np.where(sheet.misshapen[rows], np.nan, column.numbers.values[rows])
    marker = detectors.markers(raw, unit.kind == "price")
    marker |= raw >= sheet.facts.missing.get(column.at, np.inf)
    raw = np.where(marker, np.nan, raw)
    firsts = np.flatnonzero(~repeated)
    low, high = np.fmin.reduceat(raw, firsts), np.fmax.reduceat(raw, firsts)
    conflict = high - low > 1e-9 * np.abs(high)
    if conflict.sum() > max(0.1 * len(firsts), 2) or _overlap(timeline, repeated, conflict):
        raise ValueError(_several_series(timeline, name, firsts[np.argmax(conflict)]))
    slot, size = grid.of_row[firsts], len(grid.start)
    count = np.bincount(slot, np.isfinite(low), size)
    total = np.where(count > 0, np.bincount(slot, np.nan_to_num(low), size), np.nan)
    summed = unit.kind in ("energy", "irradiation")
    values = total / np.maximum(count, 1)
    if unit.kind == "energy" and detectors.is_register(values):
        notes.append(
            f"{sheet.label}: {name!r} only rises, so it was read as a meter's running total."
        )
        rises = np.where(grid.start[1:] == grid.end[:-1], np.diff(values), np.nan)
        values = np.insert(rises, 0, np.nan) if timeline.ending else np.append(rises, np.nan)
    elif summed:
        values = total
    column.values = (values * (HOUR / grid.step if summed else 1)) * unit.factor + unit.shift

    def slots_with(mask: np.ndarray) -> np.ndarray:
        return np.bincount(grid.of_row, mask, size) > 0

    empty = np.isnan(column.values)
    column.marks["misshapen row"] = empty & slots_with(sheet.misshapen[rows])
    column.marks["unreadable"] = empty & slots_with(column.numbers.unreadable[rows])
    column.marks["unreadable"] &= ~column.marks["misshapen row"]
    column.marks["missing"] = empty & ~column.marks["misshapen row"] & ~column.marks["unreadable"]
    column.marks["conflicting duplicate"] = np.bincount(slot, conflict, size) > 0


def _overlap(timeline: Timeline, repeated: np.ndarray, conflict: np.ndarray) -> bool:
    """Whether two files disagree for longer than a revised hour at their seam."""
    source, firsts = timeline.sheet.source[timeline.rows], np.flatnonzero(~repeated)
    shared = np.minimum.reduceat(source, firsts) != np.maximum.reduceat(source, firsts)
    return bool(np.sum(shared & conflict) > max(24, shared.sum() / 2))


def _several_series(timeline: Timeline, name: str, position: int) -> str:
    sheet = timeline.sheet
    rows = timeline.rows[timeline.start == timeline.start[position]]
    cause = f"{sheet.place(rows[0])} and {sheet.place(rows[-1])} have the same time and different values of {name!r}, like many more."
    if len(set(sheet.source[rows])) == len(rows):
        return f"{cause} Say which file you mean, as in --column 'ROLE={sheet.path.name}:{name}', or which sheet with --sheet."
    keys = [at for at in range(len(sheet.names)) if len({sheet.cell(at, row) for row in rows}) > 1]
    keys = [
        at
        for at in keys
        if len(sheet.distinct(at)[1]) <= 2 * len(rows) + 5 and sheet.names[at] != name
    ]
    if not keys:
        return f"{cause} If another column completes the time, name all of them: --column time=DATE+HOUR+MINUTE."
    key = min(keys, key=lambda at: (sheet.kind(at) != "text", -len(sheet.distinct(at)[1])))
    choices = [text for text in sheet.distinct(key)[1] if text]
    return (
        f"{cause} The file holds several series. Choose one, as in --where "
        f"'{sheet.names[key]}={choices[0]}'. That column has: {', '.join(choices[:20])}."
    )


def _screen(
    timeline: Timeline, grid: Slots, column: Column, options: Options, notes: list[str]
) -> None:
    """Values that no such quantity can take."""
    sheet, values, usable = timeline.sheet, column.values, column.usable
    label, kind = f"{sheet.label}: {sheet.names[column.at]!r}", column.unit.kind
    if not usable.any():
        bad = np.flatnonzero(column.numbers.unreadable)
        holds = f"text such as {sheet.cell(column.at, bad[0])!r}" if len(bad) else "no values"
        raise ValueError(f"{label} holds {holds}. Choose a column of numbers.")
    role = ROLES["irradiance"] if kind.startswith("irradia") else column.role
    low, high = role.low, 1.05 if kind == "share" else role.high
    if kind == "price":
        high = _ABSURD_PRICE * np.quantile(np.abs(values[usable]), 0.9, method="lower") or np.inf
        low = -high
    if low == 0:
        peak = np.quantile(np.abs(values[usable]), 0.99, method="lower")
        if kind in ("power", "energy") and values[usable].max() <= _NOISE * peak and peak > 0:
            notes.append(f"{label} is negative throughout, so its sign was reversed.")
            values *= -1
        floor = -np.inf if "negative" in options.keep else -_NOISE * peak
        if (idle := usable & (values < 0) & (values >= floor)).any():
            notes.append(
                f"{label} has {idle.sum():,} readings below 0, down to {values[idle].min():.3g}, which were set to 0."
            )
            values[idle] = 0
    column.marks["absurd"] = absurd = usable & ((values < low) | (values > high))
    if absurd.sum() > max(0.1 * usable.sum(), 3):
        row = grid.first_row[np.argmax(absurd)]
        negative = low == 0 and values[absurd].max() < 0
        remedy = (
            f"Check its unit, which was taken as {column.unit_text}, and set it with NAME:UNIT."
        )
        if negative:
            remedy = "It may be net of generation: use the gross column, or --keep negative to read them as 0."
        raise ValueError(
            f"{label} is {'negative' if negative else 'impossible'} for {column.role.name} in "
            f"{absurd.sum():,} readings, such as {sheet.cell(column.at, row)!r} on line {sheet.lines[row]}. {remedy}"
        )


def _judge(grid: Slots, column: Column, options: Options) -> None:
    """Values that are possible, and that the rest of the series speaks against."""
    role, kind = column.role.name, column.unit.kind

    def mark(fault: str) -> tuple[np.ndarray, np.ndarray]:
        column.marks[fault] = np.zeros(len(grid.start), bool)
        return column.marks[fault], np.flatnonzero(column.usable)

    values = column.values
    if kind != "price" and "frozen" not in options.keep:
        mask, at = mark("frozen")
        mask[at] = detectors.frozen(values[at], grid.step[at], role in LOADS)
    if role in LOADS and "zero" not in options.keep:
        mask, at = mark("zero")
        mask[at] = detectors.dropouts(values[at], grid.step[at], role != "electricity")
    if kind in ("power", "energy") and "spike" not in options.keep and column.usable.any():
        mask, at = mark("spike")
        mask[at] = detectors.spikes(values[at], grid.start[at], grid.step[at], _SPIKE_FACTORS[role])
