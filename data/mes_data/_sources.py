"""Where a table comes from: a bundled name, a CSV file or a DataFrame."""

import codecs
import gzip
import io
import os
import zlib
from functools import cache
from pathlib import Path
from types import MappingProxyType
from typing import TypeAlias

import pandas as pd

from mes_data._names import unknown
from mes_data._table import checked

Source: TypeAlias = str | os.PathLike[str] | pd.DataFrame

BUNDLED = MappingProxyType(
    {
        "apartment": "Mid-rise apartment building",
        "school": "Primary school",
        "hospital": "Hospital",
        "industrial": "Warehouse, supermarket and medium office together",
    }
)


def load(name_or_path: Source) -> pd.DataFrame:
    """Return a checked table, indexed by `time`, from a bundled name, a CSV file or a DataFrame.

    The table is the caller's own copy. Raises `ValueError` where the data is not a valid table.
    """
    if isinstance(name_or_path, pd.DataFrame):
        return checked(name_or_path, "The data")
    if not isinstance(name_or_path, str | os.PathLike):
        kind = type(name_or_path).__name__
        raise ValueError(f"data must be a bundled name, a CSV file or a DataFrame, not a {kind}.")
    if isinstance(name_or_path, str) and name_or_path in BUNDLED:
        return _bundled(name_or_path).copy()
    path = Path(name_or_path).expanduser()
    if path.is_file():
        return checked(_read_csv(path), str(path))
    if path.suffix or len(path.parts) > 1:
        raise ValueError(
            f"There is no data file {path}. Give a CSV file's path, or one of {', '.join(BUNDLED)}."
        )
    raise unknown("data set", str(name_or_path), BUNDLED, ", or the path of a CSV file")


@cache
def _bundled(name: str) -> pd.DataFrame:
    table = pd.read_csv(Path(__file__).with_name("sets") / f"{name}.csv.gz")
    # The years have no holes, and parsing every stamp would take longer than all the rest.
    table["time"] = pd.date_range(table["time"].iloc[0], periods=len(table), freq="h")
    return checked(table, name)


def _read_csv(path: Path) -> pd.DataFrame:
    try:
        raw = path.read_bytes()
        raw = gzip.decompress(raw) if raw.startswith(b"\x1f\x8b") else raw
        wide = raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
        text = raw.decode("utf-16" if wide else "utf-8-sig").lstrip("\r\n")
        separator = max(",;\t", key=text.partition("\n")[0].count)
        # As text, header included: pandas would rename a repeated column and round some floats.
        cells = pd.read_csv(
            io.StringIO(text), sep=separator, header=None, dtype=str, skipinitialspace=True
        )
    except (ValueError, OSError, EOFError, zlib.error) as error:
        raise ValueError(
            f"Cannot read {path}: {str(error).strip()}. Save it as comma-separated UTF-8 text, "
            "with the column names on the first line."
        ) from None
    cells = cells.dropna(how="all")
    if cells.empty:
        raise ValueError(f"{path} is empty. It needs a header line and one row an hour.")
    return cells.iloc[1:].set_axis(cells.iloc[0], axis="columns")
