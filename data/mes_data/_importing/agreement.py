"""One clock for a table. Where it has several, they must tell the same time."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from mes_data._importing import clocks, words, zones
from mes_data._importing.clocks import Clock
from mes_data._importing.options import Options
from mes_data._importing.sheets import Sheet
from mes_data._importing.zones import DAY, HOUR


def clock_of(
    sheet: Sheet, named: list[int] | None, values: set[int], options: Options
) -> tuple[Clock, float | None]:
    """The clock to go by, and the site's standard offset if a local column beside it shows one."""
    columns = named or [at for at in range(len(sheet.names)) if at not in values]
    found = clocks.found(sheet, columns, bool(named), options)
    if not found:
        raise ValueError(_timeless(sheet, columns, bool(named)))
    for clock in found:
        if len(found) > 1 and (legend := sheet.facts.legends.get(clock.columns[0])):
            clock.zone = clock.zone or zones.named_in(legend)
    found.sort(key=_preference)
    main, local = found[0], None
    for other in found[1:]:
        main, offset = _reconciled(sheet, main, other)
        local = local if offset is None else offset
    return main, local


def usual_step(written: np.ndarray) -> float:
    """The commonest distance between stamps, to the minute."""
    steps = np.diff(np.unique(np.round(written[np.isfinite(written)] / 60))) * 60
    return float(pd.Series(steps).mode().iloc[0]) if len(steps) else 0.0


def _has_offsets(clock: Clock) -> bool:
    return bool(np.isfinite(clock.offset).any())


def _preference(clock: Clock) -> tuple[bool, ...]:
    """First the one that needs the least interpretation."""
    certain = _has_offsets(clock) or clock.zone == "UTC"
    return not certain, clock.counted, clock.ending is True, clock.zone is None


def _reconciled(sheet: Sheet, main: Clock, other: Clock) -> tuple[Clock, float | None]:
    """The main clock with what the other adds: which end it stamps, its steps, the local offset."""
    step = usual_step(main.written)
    both = _has_offsets(main) and _has_offsets(other)
    apart = other.written - main.written - (other.offset - main.offset if both else 0)
    known = np.isfinite(apart)
    if not known.any():
        return main, None
    usual = float(pd.Series(apart[known]).mode().iloc[0])
    # Around a change of clock, counters and intervals are written in many ways.
    weekend = (main.written // DAY + 4) % 7 % 6 == 0
    month = pd.to_datetime(main.written // DAY, unit="D").month
    lenient = weekend & np.isin(month, (3, 4, 9, 10, 11))
    odd = known & (apart != usual) & ~(lenient & (np.abs(apart - usual) <= 2 * HOUR))
    same_zone = both or (main.zone == other.zone and _has_offsets(main) == _has_offsets(other))
    other_ends = other.ending is True or (main.ending is False and other.ending is None)
    spans = (apart % DAY + 59) // 60 * 60  # an end may be inclusive, or lack its own date
    if other_ends and main.ending is not True and (same_zone or other.zone is None):
        is_span = (spans > 0) & (spans <= HOUR + 60) & (np.abs(apart) < DAY)
        if (
            (words.says(other.name, "end") or abs(usual - step) <= 60)
            and np.mean((is_span | lenient)[known]) > 0.99
            and usual != 0
        ):
            return replace(main, ending=False, length=np.where(is_span, spans, np.nan)), None
    if usual == 0 and not odd.any():
        ending = other.ending if main.ending is None else main.ending
        zoned = _has_offsets(other) and both
        return replace(main, ending=ending), float(np.nanmin(other.offset)) if zoned else None
    labelled = main.zone is not None or _has_offsets(main)
    if not both and ((labelled and not same_zone) or re.search("(?i)local", other.name)):
        ending = main.ending
        if ending is None and not other.counted:
            ending = other.ending
        offsets = apart + np.nan_to_num(main.offset) - step * (bool(other.ending) - bool(ending))
        steady = np.unique(
            offsets[known & ~lenient] if (known & ~lenient).any() else offsets[known]
        )
        if _is_one_zone(steady) and (
            main.zone == "UTC"
            or np.nanmax(np.abs(main.offset), initial=0) == 0
            or (other.zone == "UTC" and not steady.any())
        ):
            if labelled:
                return replace(main, ending=ending), float(
                    steady[0]
                ) if other.zone != "UTC" else None
            return replace(main, ending=ending, zone=main.zone or sheet.facts.zone), None
    row = int(np.argmax(odd if usual == 0 else known & (apart != 0)))
    shown = [" ".join(sheet.cell(at, row) for at in clock.columns) for clock in (main, other)]
    raise ValueError(
        f"{sheet.place(row)}: the time columns disagree. {main.name!r} has {shown[0]!r} and "
        f"{other.name!r} has {shown[1]!r}. Say which to go by: --column 'time={main.name}' or "
        f"--column 'time={other.name}'."
    )


def _is_one_zone(offsets: np.ndarray) -> bool:
    """One offset, or two that are an hour apart."""
    possible = np.all(offsets % 900 == 0) and np.abs(offsets).max() <= 14 * HOUR
    return bool(possible and np.ptp(offsets) in (0, HOUR) and len(offsets) <= 2)


def _timeless(sheet: Sheet, columns: list[int], named: bool) -> str:
    dated = [at for at in columns if sheet.kind(at) == "date"]
    if dated:
        return (
            f"{sheet.label}: {sheet.names[dated[0]]!r} has dates such as "
            f"{sheet.sample(dated[0])[0][:40]!r}, but no time of day goes with them. Readings must "
            "be 60 minutes apart or less. If a column counts the hours, give --column time=DATE+HOUR."
        )
    first = ", ".join(f"{sheet.names[at]!r} has {sheet.cell(at, 0)!r}" for at in columns[:4])
    remedy = "Write the times like 2021-03-01 14:00" if named else "Name it with --column time=NAME"
    return f"{sheet.label} has no column that reads as a date and time ({first}). {remedy}."
