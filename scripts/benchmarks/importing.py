"""Processor time and memory of an import, and how they grow with the rows."""

import argparse
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import numpy as np
import pandas as pd

import mes_data
from benchmarks.machine import peak_mb

COLUMNS = {"electricity": "Load", "heat": "Heat", "electricity_price": "Price"}


def write_export(path: Path, years: int, minutes: int) -> int:
    """Day-first stamps with daylight saving, and decimal commas. Returns the number of rows."""
    rows = years * 8760 * 60 // minutes
    stamps = pd.date_range("2010-01-01", periods=rows, freq=f"{minutes}min", tz="Europe/Berlin")
    noise = np.random.default_rng(0).uniform(0, 30, (rows, 3))
    values = 100 + 30 * np.sin(stamps.hour.to_numpy() / 24 * 2 * np.pi)[:, None] + noise
    index = pd.Index(stamps.tz_localize(None).strftime("%d.%m.%Y %H:%M"), name="Time")
    frame = pd.DataFrame(values.round(3), index, ["Load [kWh]", "Heat [kW]", "Price [EUR/MWh]"])
    if path.suffix == ".xlsx":
        frame.to_excel(path)
    elif path.suffix == ".parquet":
        frame.to_parquet(path)
    else:
        frame.to_csv(path, sep=";", decimal=",")
    return rows


def measure(path: Path) -> tuple[float, float, float]:
    """Seconds, peak MB, and the MB above start-up, of a process's first import."""
    import_files = mes_data.import_files
    before, began = peak_mb(), time.process_time()
    str(import_files(path, COLUMNS, timezone="Europe/Berlin", out=path.with_name("table.csv")))
    return time.process_time() - began, peak_mb(), peak_mb() - before


def main(arguments: list[str]) -> None:
    """Import one year and ten years, each in a process of its own."""
    parser = argparse.ArgumentParser("benchmark.py importing", description=__doc__)
    parser.add_argument("--minutes", type=int, default=60)
    parser.add_argument("--format", choices=("csv", "xlsx", "parquet"), default="csv")
    given, results = parser.parse_args(arguments), []
    fresh = ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1)
    with tempfile.TemporaryDirectory() as folder, fresh:
        for years in (1, 10):
            path = Path(folder) / f"export.{given.format}"
            rows = fresh.submit(write_export, path, years, given.minutes).result()
            results.append(fresh.submit(measure, path).result())
            print(
                "{:>9,} rows: {:.2f} s, {:.0f} MB, {:.0f} MB above start-up".format(
                    rows, *results[-1]
                )
            )
    ratios = np.divide(results[1], results[0])
    print(
        "Ten times the rows: {:.1f} times the time, {:.1f} and {:.1f} times the memory".format(
            *ratios
        )
    )
