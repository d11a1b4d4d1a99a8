"""The entries of an observation. Powers and prices are relative, so that they suit any building."""

import numpy as np
import pandas as pd

from mes_envs.core.lookahead import window_means
from mes_envs.hub.dynamics import BOUND
from mes_envs.hub.layout import NONE, Threshold, Trade, TradeValue, Unit
from mes_envs.hub.plant import Plant
from mes_envs.hub.program import HourlyProgram
from mes_envs.hub.series import PUBLISHED, Series, hourly, loads_of
from mes_envs.hub.survey import Survey

_LOAD_WINDOWS = ((1, 2), (2, 4), (4, 8), (8, 16), (16, 24))  # in hours ahead
_PRICE_WINDOWS = ((1, 2), (2, 3), (3, 5), (5, 8), (8, 12), (12, 18), (18, 24))
_LEAST_PRICE_LEVEL = 0.1  # of the mean price
_PRICE_UNIT, _PRICE_STEP = 0.5, 0.25  # of the price level: for a price, and for a difference


def state_names(program: HourlyProgram) -> list[str]:
    """The first entries, which depend on the actions. The step writes them in this order."""
    names, site = [f"{store}_level" for store in program.stores], program.structure
    for name, unit in zip(program.units, site.units, strict=True):
        names += [f"{name}_on", f"{name}_locked"] if unit[Unit.on_action] != NONE else []
        names += [f"{name}_last_output"] if unit[Unit.output_action] != NONE else []
    has_peak = site.trades[:, Trade.peak_info] != NONE
    return names + [
        f"{c}_peak" for c, billed in zip(program.trades, has_peak, strict=True) if billed
    ]


def net_loads(plant: Plant, profiles: Series) -> Series:
    """Each load in kW, less what the sources without commitment could deliver of its carrier."""
    loads = {c: kw for c, kw in loads_of(profiles, plant.site).items() if c in plant.loads}
    for name, t in plant.config.candidates.items():
        if t.kind == "source" and t.profile and not t.committed:
            rated = hourly(profiles, t.outputs[t.rated_on or t.gives[0]])
            available_kw = plant.sizes[name] * hourly(profiles, t.profile) / rated
            for carrier in loads.keys() & t.outputs.keys():
                loads[carrier] = loads[carrier] - available_kw * hourly(
                    profiles, t.outputs[carrier]
                )
    return loads


def prepared(
    plant: Plant, program: HourlyProgram, idle: Survey, ahead: Series, starts: pd.DatetimeIndex
) -> dict[str, np.ndarray]:
    """The entries that no action changes, by name, each as (episodes, hours + 1).

    Args:
        plant, program, idle: The devices, the program of each hour, and its survey.
        ahead: The profiles as each hour knows them, as (episodes, hours, leads).
        starts: Each episode's first hour.
    """
    shape = ahead["hour"].shape[:2]
    entries = _loads(plant, ahead) | _devices(plant, ahead)
    level = _price_level(plant, ahead)
    entries |= _prices(plant, ahead, level)
    entries |= {name: v.reshape(shape) for name, v in _idle(plant, program, idle, level).items()}
    padded = {name: np.pad(values, ((0, 0), (0, 1)), "edge") for name, values in entries.items()}
    return _clock(starts, shape[1]) | {n: v.clip(-BOUND, BOUND) for n, v in padded.items()}


def _clock(starts: pd.DatetimeIndex, horizon: int) -> dict[str, np.ndarray]:
    hours = np.arange(horizon + 1) + np.zeros((len(starts), 1))
    weekday = (starts.dayofweek.to_numpy()[:, None] + hours // 24) % 7
    return {
        "time_left": 1 - hours / horizon,
        "last_day": np.maximum(1 - (horizon - hours) / 24, 0.0),
        "hour_sin": np.sin(2 * np.pi * hours / 24),
        "hour_cos": np.cos(2 * np.pi * hours / 24),
        "weekend": 1.0 * (weekday >= 5),
    }


def _windows(name: str, values: np.ndarray, windows: tuple[tuple[int, int], ...]) -> Series:
    """Means over the coming hours. Past the episode's end they are 0."""
    means = np.nan_to_num(window_means(values[..., None], windows))
    return {f"{name}_{a}_{b}h": means[..., k] for k, (a, b) in enumerate(windows)}


def _loads(plant: Plant, ahead: Series) -> Series:
    entries, loads = {}, loads_of(ahead, plant.site)
    for carrier, net_kw in net_loads(plant, ahead).items():
        net = net_kw / plant.scale_kw(carrier)
        entries[f"{carrier}_load"] = loads[carrier][..., 0] / plant.scale_kw(carrier)
        entries |= _windows(f"{carrier}_net_load", net, _LOAD_WINDOWS)
        entries[f"{carrier}_highest_net_load"] = net.max(axis=-1)
    return entries


def _devices(plant: Plant, ahead: Series) -> Series:
    """The present availabilities, and the efficiencies that vary."""
    entries = {}
    for name, t in plant.config.candidates.items():
        varying = {"available": t.profile} | {f"{c}_ratio": v for c, v in t.outputs.items()}
        for what, value in varying.items():
            if isinstance(value, str | tuple) and value:
                entries[f"{name}_{what}"] = hourly(ahead, value)[..., 0]
    for carrier, market in plant.config.markets.items():
        if market.availability is not None:
            entries[f"{carrier}_market_available"] = hourly(ahead, market.availability)[..., 0]
    return entries


def _is_published(price: object) -> bool:
    return isinstance(price, tuple) or price in PUBLISHED


def _price_level(plant: Plant, ahead: Series) -> np.ndarray:
    """The mean purchase price of the dearest market over the next 24 hours."""
    level = np.full(ahead["hour"].shape[:2], _LEAST_PRICE_LEVEL * plant.fitted.price)
    for market in plant.config.markets.values():
        price = market.sell_price if market.buy_price is None else market.buy_price
        level = np.maximum(level, np.abs(hourly(ahead, price or 0.0)).mean(axis=-1))
    return level


def _prices(plant: Plant, ahead: Series, level: np.ndarray) -> Series:
    entries, config = {"price_level": np.log(level / plant.fitted.price)}, plant.config
    for carrier, market in config.markets.items():
        for side, price in (("buy", market.buy_price), ("sell", market.sell_price)):
            if price is not None:
                present = hourly(ahead, price)[..., 0]
                entries[f"{carrier}_{side}_price"] = np.arcsinh(present / (_PRICE_UNIT * level))
        main = market.sell_price if market.buy_price is None else market.buy_price
        if _is_published(main):
            coming = hourly(ahead, main)
            rise = (coming - coming[..., :1]) / (_PRICE_STEP * level[..., None])
            changes = _windows(f"{carrier}_price_rise", rise, _PRICE_WINDOWS)
            changes[f"{carrier}_highest_price_rise"] = rise.max(axis=-1)
            changes[f"{carrier}_lowest_price_rise"] = rise.min(axis=-1)
            entries |= {name: np.arcsinh(values) for name, values in changes.items()}
        if config.carbon_tax and isinstance(market.emission_kg_per_kwh, str | tuple):
            tax = config.carbon_tax * hourly(ahead, market.emission_kg_per_kwh)[..., 0]
            entries[f"{carrier}_carbon_price"] = np.arcsinh(tax / (_PRICE_UNIT * level))
    return entries


def _idle(plant: Plant, program: HourlyProgram, idle: Survey, level: np.ndarray) -> Series:
    """What the present hour would be like with idle stores."""
    entries, site, numbers = {}, program.structure, program.numbers
    stored = {plant.config.technologies[store].carrier for store in program.stores}
    for row, carrier in enumerate(program.carriers):
        if carrier in stored:
            price = idle.marginal_prices[:, row] / (_PRICE_UNIT * level.ravel())
            entries[f"{carrier}_marginal_price"] = np.arcsinh(price)
    for name, unit in zip(program.units, site.units, strict=True):
        if unit[Unit.on_action] != NONE:
            own = slice(unit[Unit.first_machine], unit[Unit.first_machine] + unit[Unit.count])
            entries[f"{name}_gain"] = -numbers.thresholds[:, own, Threshold.running].mean(axis=1)
    for m, (carrier, trade) in enumerate(zip(program.trades, site.trades, strict=True)):
        net_kw = idle.flows[:, program.purchases[carrier]].sum(axis=1)
        if trade[Trade.sale] != NONE:
            net_kw -= idle.flows[:, trade[Trade.sale]]
        entries[f"{carrier}_idle_purchase"] = net_kw / plant.scale_kw(carrier)
        if trade[Trade.limit_action] != NONE:
            usual_kw = numbers.trades[:, m, TradeValue.usual_limit_kw]
            entries[f"{carrier}_usual_limit"] = usual_kw / plant.scale_kw(carrier)
    return entries
