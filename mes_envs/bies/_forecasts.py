"""The `forecast` argument: a way to forecast that is built in, or a forecaster's arrays."""

import os
from pathlib import Path
from typing import TypeAlias

import numpy as np
import pandas as pd

from mes_data._forecasts import HORIZON, SERIES, SHIPPED, Forecasts
from mes_data._names import unknown
from mes_envs.bies._config import BIESConfig

Forecast: TypeAlias = str | os.PathLike[str] | Forecasts
BUILT_IN = ("seasonal", "none", "perfect")


def opened(forecast: Forecast, table: pd.DataFrame, config: BIESConfig) -> str | np.ndarray:
    """The name of a built-in forecast, or medians as (rows, leads, series) in the data's units."""
    if isinstance(forecast, str) and forecast in BUILT_IN:
        return forecast
    forecasts = forecasts_of(forecast)
    forecasts._check_against(table)
    medians = np.zeros((len(table), HORIZON, len(SERIES)), np.float32)
    for column, name in enumerate(SERIES):
        if name in forecasts.series:
            medians[..., column] = forecasts.median(name)
        elif name == "pv_cf" and config.pv.capacity_kw == 0:
            continue
        elif np.ptp(table[name]) == 0:  # a constant is its own forecast
            medians[..., column] = table[name].iloc[0]
        else:
            raise ValueError(f"{forecasts._label} has no {name}, which the building needs. Add it.")
    return medians


def forecasts_of(forecast: Forecast) -> Forecasts:
    """What an argument that is not built in stands for."""
    if isinstance(forecast, Forecasts):
        return forecast
    names = (*BUILT_IN, *SHIPPED)
    path = Path(forecast).expanduser() if isinstance(forecast, str | os.PathLike) else None
    if path is None or not (forecast in names or path.is_file() or path.suffix or _folder(path)):
        raise unknown("forecast", forecast, names, ", or the path of a forecast file")
    return Forecasts.load(forecast)


def _folder(path: Path) -> bool:
    return len(path.parts) > 1 or (bool(path.name) and path.is_dir())
