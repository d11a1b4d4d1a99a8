"""An episode's dispatch, as a chart and as a table."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from mes_envs.bies._dynamics import Plant

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# (info key, label, colour, sign): supplies stack upwards, and other uses downwards.
_Flows = tuple[tuple[str, str, str, int], ...]
_POWER: _Flows = (
    ("chp_power_kw", "CHP", "#d55e00", 1),
    ("pv_kw", "PV", "#f0c93a", 1),
    ("discharge_kw", "Discharge", "#009e73", 1),
    ("import_kw", "Import", "#0072b2", 1),
    ("charge_kw", "Charge", "#8fd6c0", -1),
    ("export_kw", "Export", "#9ccbe8", -1),
)
_HEAT: _Flows = (
    ("chp_heat_kw", "CHP", "#d55e00", 1),
    ("boiler_heat_kw", "Boiler", "#e6a64c", 1),
    ("unmet_heat_kw", "Unmet", "#a3195b", 1),
    ("dumped_heat_kw", "Dumped", "#b3b3b3", -1),
)
_TABLE = {
    "electricity_kw": "load",
    "pv_kw": "PV",
    "chp_power_kw": "CHP",
    "charge_kw": "charge",
    "discharge_kw": "discharge",
    "import_kw": "import",
    "export_kw": "export",
    "heat_kw": "heat",
    "chp_heat_kw": "CHP heat",
    "boiler_heat_kw": "boiler",
    "unmet_heat_kw": "unmet",
    "dumped_heat_kw": "dumped",
    "stored_kwh": "stored",
    "import_price": "price",
    "profit": "profit",
}


def draw(
    figure: "Figure",
    start: pd.Timestamp,
    played: pd.DataFrame,
    horizon: int,
    plant: Plant,
    currency: str,
) -> None:
    """Power, heat, storage and prices over the hours played."""
    currency = currency.replace("$", r"\$")  # Matplotlib reads $...$ as mathematics
    panels = figure.subplots(4, 1, sharex=True, height_ratios=(3, 2.2, 1.3, 1.5))
    power, heat, storage, prices = panels
    figure.subplots_adjust(left=0.095, right=0.86, top=0.94, bottom=0.07, hspace=0.12)
    figure.suptitle(_title(start, played, currency), y=0.98)
    hours_per_unit, unit, tick = (1, "Hour", 3) if horizon <= 48 else (24, "Day", 0)
    edges = np.arange(len(played) + 1) / hours_per_unit

    _balance(power, edges, played, _POWER, "electricity_kw")
    _balance(heat, edges, played, _HEAT, "heat_kw")
    stored = np.append(plant.floor_kwh + plant.initial_kwh, played["stored_kwh"])
    storage.plot(edges, stored, color="#009e73", label="Stored")
    limits = plant.floor_kwh, plant.floor_kwh + plant.room_kwh
    storage.hlines(limits, 0, horizon / hours_per_unit, "grey", ":", label="Limits")
    for name, colour in (("import", "#0072b2"), ("export", "#56b4e9"), ("gas", "#d55e00")):
        values = played[f"{name}_price"]
        prices.stairs(values, edges, baseline=None, color=colour, lw=1.5, label=name.capitalize())

    labels = "Power (kW)", "Heat (kW)", "Battery (kWh)", f"Price ({currency}/kWh)"
    for axes, label in zip(panels, labels, strict=True):
        axes.set_ylabel(label)
        axes.legend(loc="upper left", bbox_to_anchor=(1.005, 1.0), frameon=False, fontsize=9)
        axes.spines[["top", "right"]].set_visible(False)
    prices.set(xlim=(0, horizon / hours_per_unit), xlabel=f"{unit} of the episode")
    if tick:
        prices.set_xticks(range(0, horizon + 1, tick))
    figure.align_ylabels()


def tabulate(start: pd.Timestamp, played: pd.DataFrame, currency: str) -> str:
    """A row for each hour played."""
    table = played[list(_TABLE)].rename(columns=_TABLE)
    table.index = pd.date_range(start, periods=len(played), freq="h").strftime("%m-%d %H:%M")
    formats = {"price": "{:.3f}".format, "profit": "{:.2f}".format}
    rows = table.to_string(float_format="{:.1f}".format, formatters=formats) if len(table) else ""
    units = f"Flows in kW, stored energy in kWh, import price in {currency}/kWh"
    return f"{_title(start, played, currency)}\n{units}\n{rows}\n"


def _title(start: pd.Timestamp, played: pd.DataFrame, currency: str) -> str:
    bill = 0.0 - played["profit"].sum()
    return f"Dispatch from {start:%A %Y-%m-%d}: bill {bill:,.2f} {currency} after {len(played)} h"


def _balance(
    axes: "Axes", edges: np.ndarray, played: pd.DataFrame, flows: _Flows, load: str
) -> None:
    stacks = {1: np.zeros(len(played)), -1: np.zeros(len(played))}
    for key, label, colour, sign in flows:
        below, stacks[sign] = stacks[sign], stacks[sign] + sign * played[key].to_numpy()
        base = below if len(played) else 0
        axes.stairs(stacks[sign], edges, baseline=base, fill=True, color=colour, label=label)
    axes.stairs(played[load], edges, baseline=None, color="black", lw=1.5, label="Load")
    axes.use_sticky_edges = False
    axes.axhline(0, color="black", lw=0.5)
