"""An import from end to end."""

import os
import re
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from datetime import timedelta, timezone
from typing import Any

import numpy as np
import pandas as pd

from mes_data import _files, _table
from mes_data._importing import (
    alignment,
    faults,
    inputs,
    numbers,
    options as choices,
    roles,
    selection,
    series,
    sheets,
    slots,
    solar,
    timeline,
    zones,
)
from mes_data._importing.alignment import Series
from mes_data._importing.options import Options
from mes_data._importing.report import Imported
from mes_data._importing.roles import Role
from mes_data._importing.selection import Term
from mes_data._importing.series import Column
from mes_data._importing.sheets import Sheet
from mes_data._text import plain


@contextmanager
def plain_errors() -> Iterator[None]:
    """Messages quote users' files, and end up on terminals."""
    try:
        yield
    except ValueError as error:
        error.args = (plain(error),)
        raise


def import_files(
    files: inputs.Files,
    columns: Mapping[str, str] | Iterable[str],
    *,
    out: str | os.PathLike[str] | None = None,
    faults_out: str | os.PathLike[str] | None = None,
    **options: Any,
) -> Imported:
    """Turn raw exports into one hourly table, and write it to `out` if that is given.

    `columns` maps roles to `"NAME"` or `"NAME:UNIT"`, as in `{"electricity": "Load:kWh"}`. The
    options are those of `mes data import`: `timezone`, `year`, `max_gap`, `long_faults`, `keep`,
    `where`, `sheet`, `stamps`, `clock`, `date_order`, `decimal`, `encoding`, `pv_capacity_kw`,
    `wind_capacity_kw`, `latitude`, `longitude`, `tilt` and `azimuth`. `faults_out` is a CSV file
    for the list of faults. Print the result for a report.

    Raises `ValueError`, with the cause and the option that settles it, where a file is unreadable
    or ambiguous.
    """
    with plain_errors():
        paths = inputs.paths_of(files)
        settings = choices.parsed(paths, options)
        wanted = choices.pairs(columns, "--column", "ROLE=NAME[:UNIT]")
        table_path = None if out is None else _files.writable(out, (".csv", ".csv.gz"), paths)
        list_path = None if faults_out is None else _files.writable(faults_out, (".csv",), paths)
        if table_path and list_path and table_path.resolve() == list_path.resolve():
            raise ValueError("--out and --faults name the same file. Give each its own.")
        result = _Import(settings).run(wanted)
        if list_path:
            _files.write_whole(list_path, result._faults_csv())
        if table_path:
            _files.write_whole(table_path, result._table_csv())
        return result


@dataclass
class _Source:
    """Sheets of one form that were joined, and the columns wanted from them."""

    sheet: Sheet
    columns: list[Column] = field(default_factory=list)
    line: timeline.Timeline = field(init=False)


class _Import:
    def __init__(self, options: Options) -> None:
        self.options = options
        self.notes: list[str] = []
        self.sources: dict[tuple[Sheet, ...], _Source] = {}

    def run(self, wanted: list[tuple[str, str]]) -> Imported:
        options, notes = self.options, self.notes
        times = [text for role, text in wanted if role.lower() == "time"]
        asked = _by_role([(role, text) for role, text in wanted if role.lower() != "time"])
        if options.timezone:
            zones.zone(options.timezone)
        expected = [word for _, text in wanted for word in re.split("[+:]", text)]
        found = inputs.sheets_of(options, expected, notes)
        chosen = {
            role: [self._chosen(role, term) for term in selection.terms(text, found)]
            for role, text in asked.items()
        }
        self._note_unused(found)
        clocks = [selection.terms(text, found) for text in times]
        for parts, source in self.sources.items():
            named = next(
                (
                    [term.places[parts[0]] for term in terms]
                    for terms in clocks
                    if all(parts[0] in term.places for term in terms)
                ),
                None,
            )
            values = {column.at: column.numbers.values for column in source.columns}
            source.line = timeline.of(source.sheet, named, values, options)
            notes += [f"{source.sheet.label}: {note}" for note in source.line.notes]
        offset = alignment.table_offset(
            [source.line for source in self.sources.values()], options, notes
        )
        records = []
        for source in self.sources.values():
            grid = slots.of(source.line, offset or 0, bool(options.timezone), notes)
            records += series.checked(source.line, grid, source.columns, options, notes)
        values, filled = self._combined(chosen, offset)
        return self._result(values, filled, faults.together(records), offset)

    def _chosen(self, role: Role, term: Term) -> list[tuple[_Source, Column]]:
        """The term's column in each form of sheet."""
        forms: dict[tuple[object, ...], list[Sheet]] = {}
        for sheet in term.places:
            forms.setdefault(sheet.form(), []).append(sheet)
        result = []
        for parts in forms.values():
            if tuple(parts) not in self.sources:
                self.sources[tuple(parts)] = _Source(sheets.joined(parts))
            source, at = self.sources[tuple(parts)], term.places[parts[0]]
            read = numbers.read(source.sheet, at, self.notes)
            text, unit = selection.unit_for(
                role, source.sheet, at, term.unit, read.unit, self.notes
            )
            source.columns.append(Column(role, at, read, text, unit))
            result.append((source, source.columns[-1]))
        return result

    def _note_unused(self, found: list[Sheet]) -> None:
        used = {sheet.path for parts in self.sources for sheet in parts}
        for path in dict.fromkeys(sheet.path for sheet in found):
            if path not in used:
                self.notes.append(f"{path} was not used: no --column names a column of it.")

    def _combined(
        self, chosen: dict[Role, list[list[tuple[_Source, Column]]]], offset: float | None
    ) -> tuple[pd.DataFrame, pd.DataFrame]:
        """A column for each role, over the hours that all of them span."""
        terms = {role: [_series(parts) for parts in each] for role, each in chosen.items()}
        every = [one for each in terms.values() for one in each]
        for role, each in chosen.items():
            kinds = {
                column.unit.kind.replace("energy", "power")[:7]
                for parts in each
                for _, column in parts
            }
            if len(kinds) > 1 or (len(each) > 1 and kinds & {"tempera", "speed", "share"}):
                raise ValueError(
                    f"The columns for {role.name} cannot be added up in these units. Give it one column."
                )
        if "pv" in (names := {role.name: role for role in chosen}):
            self._from_irradiance(chosen[names["pv"]], terms, offset)
            every = [one for each in terms.values() for one in each]
        alignment.on_one_calendar(every, self.options.year, self.notes)
        span = alignment.shared_span(every)
        for one in every:
            if (outside := len(one.hours) - len(span)) > 48:
                self.notes.append(
                    f"{one.label}: {outside // 24:,} days lie outside the other columns' period."
                )
        values, filled = {}, {}
        for role, each in terms.items():
            frames = [one.hours.reindex(span) for one in each]
            values[role.column] = sum(frame["value"] for frame in frames)
            filled[role.column] = pd.concat([frame["filled"] for frame in frames], axis=1).max(
                axis=1
            )
            source, column = chosen[role][0][0]
            if role.name in ("pv", "wind") and column.unit.kind in ("power", "energy"):
                peak = sum(one.hours["value"] for one in each).max()
                values[role.column] /= self._capacity(role, source.sheet, peak)
            if role.name in ("pv", "wind"):
                values[role.column] = values[role.column].clip(upper=1)
            if role.name in ("pv", "irradiance"):
                self._check_noon(role, values[role.column])
        return pd.DataFrame(values), pd.DataFrame(filled)

    def _from_irradiance(
        self,
        each: list[list[tuple[_Source, Column]]],
        terms: dict[Role, list[Series]],
        offset: float | None,
    ) -> None:
        source, column = each[0][0]
        if not column.unit.kind.startswith("irradia"):
            return
        tilted = all([solar.in_plane(one.sheet, col.at) for parts in each for one, col in parts])
        weather = {role.name: series_[0].hours["value"] for role, series_ in terms.items()}
        light = terms[column.role]
        total = sum(one.hours["value"] for one in light)
        output, note = solar.capacity_factor(
            total, weather, source.sheet, tilted, offset, self.options
        )
        light[0].hours = light[0].hours.reindex(output.index).assign(value=output)
        del light[1:]
        self.notes.append(note)

    def _capacity(self, role: Role, sheet: Sheet, peak: float) -> float:
        option = f"{role.name}_capacity_kw"
        given, stated = (
            getattr(self.options, option),
            sheet.facts.peak_kw if role.name == "pv" else None,
        )
        capacity = given or stated or peak or 1.0
        if peak > 1.2 * capacity:
            raise ValueError(
                f"{sheet.label}: {role.name} reaches {peak:,.6g} kW, above its capacity of "
                f"{capacity:,.6g} kW. Check the column's unit, or give {choices.flag(option)}."
            )
        origin = "as given" if given else "as the file states" if stated else "its highest hour"
        self.notes.append(
            f"{role.column} is output over {capacity:,.6g} kW, {origin} ({choices.flag(option)})."
        )
        return float(capacity)

    def _check_noon(self, role: Role, light: pd.Series) -> None:
        turn = np.nansum(light * np.exp(2j * np.pi * (light.index.to_numpy() % 24 + 0.5) / 24))
        noon = np.angle(turn) / (2 * np.pi) * 24 % 24
        if light.count() >= 48 and turn and not 10.5 <= noon <= 14:
            self.notes.append(
                f"{role.column} peaks around {noon:.0f}:00 in the table's clock, and not at midday. Check --timezone."
            )

    def _result(
        self, values: pd.DataFrame, filled: pd.DataFrame, found: pd.DataFrame, offset: float | None
    ) -> Imported:
        options = self.options
        table, filled, dropped = alignment.whole_days(values, filled, options)
        zone = None if offset is None else timezone(timedelta(seconds=offset))
        left_out = found["action"] == faults.LEFT_OUT
        if options.long_faults == "fill":
            found.loc[left_out, "action"] = faults.FILLED
        for side in ("start", "end"):
            found[side] = pd.to_datetime(found[side]).dt.tz_localize(zone)
        table = table.set_axis(alignment.times(table.index).tz_localize(zone).rename("time"))
        result = Imported(
            table=_table.checked(table, "The import") if len(table) else table,
            faults=found,
            readings=self._readings(),
            filled_hours={name: float(hours) for name, hours in filled.sum().items()},
            days_left_out=[day.date() for day in alignment.times(pd.Index(dropped * 24))],
            notes=[plain(note) for note in dict.fromkeys(self.notes)],
            sources=[
                plain(f"{s.sheet.label}: {len(s.line.rows):,} rows, {s.line.summary}")
                for s in self.sources.values()
            ],
        )
        if options.long_faults == "error" and left_out.any():
            raise ValueError(
                f"Some faults are too long to fill, and --long-faults is error. Correct them, or raise --max-gap.\n\n{result._findings()}"
            )
        if not len(table):
            raise ValueError(
                "No whole day is left: a table needs all 24 hours of a day in every column. Export a "
                f"longer period, raise --max-gap, or give --long-faults fill.\n\n{result._findings()}"
            )
        return result

    def _readings(self) -> pd.DataFrame:
        rows = []
        for source in self.sources.values():
            for column in source.columns:
                kind = column.unit.kind
                unit = {"share": "of capacity", "irradia": "W/m2"}.get(kind[:7], column.role.unit)
                name = source.sheet.names[column.at]
                rows.append(
                    (
                        column.role.name,
                        source.sheet.label,
                        name,
                        column.unit_text,
                        column.valid_hours,
                        column.valid_mean,
                        unit,
                    )
                )
        return pd.DataFrame(
            rows, columns=["role", "file", "column", "read_as", "valid_hours", "mean", "unit"]
        )


def _by_role(wanted: list[tuple[str, str]]) -> dict[Role, str]:
    asked: dict[Role, str] = {}
    for name, text in wanted:
        if (role := roles.find(name)) in asked:
            raise ValueError(
                f"The role {role.name} is given twice. To add columns up, write "
                f"--column '{role.name}={asked[role]}+{text}'."
            )
        asked[role] = text
    if not asked:
        raise ValueError(
            "Say what to import with --column ROLE=NAME[:UNIT]. `mes_data.inspect_files` lists the columns."
        )
    return asked


def _series(parts: list[tuple[_Source, Column]]) -> Series:
    each = [
        Series(source.sheet.label, column.hours, source.line.unreal_year)
        for source, column in parts
    ]
    return alignment.continued(each, parts[0][0].sheet.names[parts[0][1].at])
