"""Stamps without offsets, read in the zone that the file or the user names."""

from dataclasses import dataclass
from datetime import UTC, timezone, tzinfo

import numpy as np
import pandas as pd

from mes_data._importing import daylight, zones
from mes_data._importing.clocks import Clock
from mes_data._importing.options import Options
from mes_data._importing.sheets import Sheet


@dataclass
class WallClock:
    """Wall times, to be read in a zone."""

    sheet: Sheet
    clock: Clock
    wall: np.ndarray
    midnights: np.ndarray  # of each row's date as written
    step: np.ndarray
    valued: np.ndarray
    values: np.ndarray
    notes: list[str]

    def in_zone(
        self, ending: bool | None, options: Options
    ) -> tuple[np.ndarray, float | None, str, bool | None]:
        """Starts, the standard offset, the clock in words, and whether stamps end their steps."""
        sheet, stated = self.sheet, self.clock.zone or self.sheet.facts.zone
        name = sheet.options.timezone or stated or options.timezone
        begins = self.wall - self.step * bool(ending)
        where = zones.zone(name, options.timezone) if name else UTC
        changes = zones.changes(where, self.wall.min(), self.wall.max())
        standard = zones.standard_offset(where, float(np.median(self.wall)))
        summer = bool(changes) or zones.offset_at(where, self.wall[0]) != standard
        if summer and sheet.options.clock != "standard":
            if result := self._prevailing(where, changes, ending, str(name)):
                return result[0], standard, f"in {where} with daylight saving", result[1]
        elif sheet.options.clock == "daylight" and (name is None or isinstance(where, timezone)):
            raise ValueError("--clock daylight needs a region, as in --timezone Europe/Berlin.")
        if sheet.options.clock != "standard":
            self._refuse_shifting(begins, name, bool(stated) and name == stated)
        if name is None:
            return begins, None, "in no stated zone", ending
        return begins - standard, standard, f"at {zones.written(standard)}", ending

    def _prevailing(
        self, where: tzinfo, changes: list[zones.Change], ending: bool | None, name: str
    ) -> tuple[np.ndarray, bool | None] | None:
        """The starts if the clock follows daylight saving, and None if it keeps standard time."""
        wall, step = self.wall, self.step
        empty = ~np.any(np.nan_to_num(self.values) != 0, axis=1)
        live = self.valued & ~(empty if empty.mean() < 0.05 else False)
        begins = wall - step * bool(ending)
        if self.clock.counted:
            begins = daylight.uncounted(begins, self.midnights, live, changes)
        # An end may be labelled an hour after its beginning, or with the clock's own reading.
        ways = [(begins, 0 * step, ending)]
        if not self.clock.counted and ending is not False:
            ways.append((wall, step, True) if ending else (wall - step, 0 * step, True))
        scores = [daylight.evidence(times, live, changes) for times, _, _ in ways]
        best = int(np.argmax(scores)) if max(scores) > 0 else 0
        times, back, now_ending = ways[best]
        by_default = not (
            self.clock.unreal_year or self.sheet.facts.standard_time or zones.means_standard(name)
        )
        if not (self.sheet.options.clock or scores[best] > 0 or (scores[best] == 0 and by_default)):
            why = "neither skip nor repeat an hour" if scores[best] else "show no change of clock"
            self.notes.append(
                f"The stamps {why}, so they were read as the standard time of {where} all year "
                "(--clock daylight)."
            )
            return None
        if scores[best] == 0 and zones.offset_at(where, wall[0]) != zones.standard_offset(
            where, wall[0]
        ):
            self.notes.append(
                f"The stamps were read as the summer time of {where}, and the table is in standard "
                "time, an hour earlier (--clock standard)."
            )
        if now_ending and not ending:
            self.notes.append(
                "The skipped and repeated hours show that stamps end their steps (--stamps begin)."
            )
        return daylight.to_utc(times, where, changes) - back, now_ending

    def _refuse_shifting(self, begins: np.ndarray, name: str | None, own: bool) -> None:
        """Read as one offset, a clock with daylight saving would be an hour off all summer."""
        when, like = None, "Europe/Berlin"
        if self.clock.counted:
            when = daylight.short_or_long_day(begins, self.midnights)
        if when is None and (shown := daylight.followed(begins, self.valued, np.median(self.step))):
            like, when = shown
            if own and len(np.unique(begins)) == len(begins):
                return  # in a zone that the file states, a lone missing hour is a gap
        if when is not None:
            target = f"{self.sheet.path.name}=" if own else ""
            raise ValueError(
                f"{self.sheet.label}: the clock skips or repeats an hour on "
                f"{pd.Timestamp(when, unit='s'):%Y-%m-%d}, as with daylight saving"
                + (f", which {name} does not do on that day" if name else "")
                + f". Name the region, as in --timezone {target}{like}, or give --clock standard if "
                "this is a fault in the data."
            )
