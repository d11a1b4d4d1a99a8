"""Hourly data tables: the bundled years, users' own, and their train, val and test splits."""

from mes_data._sources import BUNDLED, load
from mes_data._splits import split
from mes_data._table import COLUMNS, fingerprint

__all__ = ["BUNDLED", "COLUMNS", "fingerprint", "load", "split"]
