"""From the hub's MILP to actions: the plan that scores 1, and what MPC needs of it."""

import hashlib
from collections.abc import Mapping
from typing import Any

import numpy as np

from mes_envs.core.cache import cached, key_of
from mes_envs.design import Dispatcher, HubState, Reserve, Schedule
from mes_envs.hub.layout import (
    NONE,
    Numbers,
    Store,
    StoreValue,
    Threshold,
    Trade,
    TradeValue,
    Unit,
    UnitValue,
)
from mes_envs.hub.plant import Plant
from mes_envs.hub.program import HourlyProgram
from mes_envs.hub.series import Series

VERSION = 1
Decisions = dict[str, np.ndarray]  # by the name of an action: kW, or machines, in each hour


def solve(
    plant: Plant,
    profiles: Series,
    final_values: Mapping[str, float],
    state: HubState | None = None,
    peak_share: float = 1.0,
    reserves: Mapping[str, Reserve] | None = None,
    dispatcher: Dispatcher | None = None,
) -> Schedule:
    """The cheapest dispatch of some hours, under the step's own closing rules and prices.

    Args:
        plant: The devices.
        profiles: What they read, with a value for each hour.
        final_values, state, peak_share, reserves: As for `Dispatcher.solve`.
        dispatcher: In place of the plant's own.
    """
    peak_share, new_periods = billing(plant, profiles, peak_share)
    dispatcher = dispatcher or plant.dispatcher
    return dispatcher.solve(
        profiles,
        state,
        first_hour=int(profiles["hour"][0]),
        final_values=final_values,
        peak_share=peak_share,
        new_periods=new_periods,
        shortfall_price=plant.shortfall_price,
        node_limit=dispatcher.config.node_limit,
        reserves=reserves,
    )


def billing(plant: Plant, profiles: Series, peak_share: float) -> tuple[float, list[int]]:
    """`peak_share` and `new_periods` for these hours. A daily peak charge is always paid whole."""
    markets = plant.config.markets.values()
    if any(market.peak_price and market.billing_period == "day" for market in markets):
        return 1.0, (np.flatnonzero(profiles["hour"][1:] == 0) + 1).tolist()
    return peak_share, []


def decisions_of(schedule: Schedule, plant: Plant, program: HourlyProgram) -> Decisions:
    """What the agent has to decide for the step to follow a schedule."""
    decisions, devices = {}, plant.config.technologies
    for name in program.stores:
        decisions[name] = -schedule.flow_kw(devices[name].carrier, name)
    for name in program.units:
        if devices[name].committed:
            decisions[f"{name}_on"] = schedule.units_on[name]
        if devices[name].ramp_kw:
            decisions[f"{name}_output"] = schedule.output_kw[name] + schedule.shortfall_kw[name]
    for carrier in program.trades:
        if plant.config.markets[carrier].has_limit:
            decisions[f"{carrier}_limit"] = schedule.flow_kw(carrier, "market").clip(min=0)
    return decisions


def optimum(
    plant: Plant, program: HourlyProgram, profiles: Series, final_values: Mapping[str, float]
) -> tuple[Decisions, float, float]:
    """An episode's best decisions, the profit that the MILP gives them, and its proven bound."""
    config = plant.config.model_dump_json(exclude={"fitted"}, warnings=False)
    label = f"hub-{VERSION}-{hashlib.sha256(config.encode()).hexdigest()[:16]}"
    values = np.array([*final_values.values()])
    key = key_of(label, values, *(profiles[name] for name in sorted(profiles)))

    def solved() -> dict[str, Any]:
        schedule = solve(plant, profiles, final_values)
        decisions = decisions_of(schedule, plant, program)
        return {
            "decisions": {name: each.tolist() for name, each in decisions.items()},
            "profit": -schedule.cost,
            "bound": -schedule.bound if not schedule.reason else np.inf,
        }

    found = cached(key, None, solved)
    decisions = {name: np.array(each) for name, each in found["decisions"].items()}
    return decisions, found["profit"], found["bound"]


def actions_for(
    decisions: Decisions, program: HourlyProgram, hours: Numbers, running_before: np.ndarray
) -> np.ndarray:
    """The actions that give these decisions, as (hours, actions).

    Args:
        decisions: For consecutive hours.
        program: The site's structure and names.
        hours: The numbers of those hours.
        running_before: For each unit, the machines that ran in the hour before the first.
    """
    site, names = program.structure, program.action_names
    actions = np.zeros((len(hours.flat), max(len(names), 1)))
    for s, index in enumerate(site.stores[:, Store.action]):
        actions[:, index] = _share(decisions[names[index]], hours.stores[:, s, StoreValue.power_kw])
    for u, unit in enumerate(site.units):
        if (index := unit[Unit.on_action]) != NONE:
            running = decisions[names[index]].round().clip(0, unit[Unit.count]).astype(int)
            before = np.append(running_before[u], running[:-1])
            first = unit[Unit.first_machine]
            actions[:, index] = _switching(
                hours.thresholds[:, first : first + unit[Unit.count]], before, running
            )
        if (index := unit[Unit.output_action]) != NONE:
            usual_kw, machine_kw = hours.units[:, u, [UnitValue.usual_kw, UnitValue.machine_kw]].T
            size = unit[Unit.count] * machine_kw
            actions[:, index] = _unstretched(decisions[names[index]], usual_kw, size)
    for m, index in enumerate(site.trades[:, Trade.limit_action]):
        if index != NONE:
            usual_kw, most_kw = hours.trades[
                :, m, [TradeValue.usual_limit_kw, TradeValue.max_buy_kw]
            ].T
            usual_kw = np.minimum(usual_kw, most_kw)
            actions[:, index] = _unstretched(decisions[names[index]], usual_kw, most_kw)
    return actions.clip(-1, 1)


def _share(part: np.ndarray, whole: np.ndarray) -> np.ndarray:
    return np.divide(part, whole, out=np.zeros(len(whole)), where=whole > 0)


def _unstretched(amount: np.ndarray, usual: np.ndarray, most: np.ndarray) -> np.ndarray:
    """The inverse of `dynamics.stretched`."""
    return _share(amount - usual, np.where(amount > usual, most - usual, usual))


def _switching(thresholds: np.ndarray, before: np.ndarray, running: np.ndarray) -> np.ndarray:
    """The action midway between the thresholds of the last machine that runs and of the next."""
    was_on = np.arange(thresholds.shape[1]) < before[:, None]
    own = np.where(was_on, thresholds[..., Threshold.running], thresholds[..., Threshold.stopped])
    edges = np.pad(own, ((0, 0), (1, 1)), constant_values=(-1.0, 1.0))
    hours = np.arange(len(running))
    return (edges[hours, running] + edges[hours, running + 1]) / 2
