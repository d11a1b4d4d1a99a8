"""The plans that score 1 and 0, the bound on any plan, and what MPC needs of them."""

import base64
import hashlib
import zlib
from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from mes_envs.campus.batch import CampusBatch
from mes_envs.campus.cuts import Tangents
from mes_envs.campus.grid import Carrier
from mes_envs.campus.planner import Outlook, Planner, Schedule
from mes_envs.campus.system import System
from mes_envs.core.cache import cached, key_of
from mes_envs.core.plan import Plan
from mes_envs.core.problem import SINGLE_ENV
from mes_envs.hub import control
from mes_envs.hub.layout import StoreValue, TradeValue
from mes_envs.hub.reference import actions_for

VERSION = 1
SHIPPED = Path(__file__).with_name("references.json")
_ROUNDS, _REPLAYS = 12, 5
_AIM = 0.995  # of the budget, which leaves room for the error of the linearisation
_LEVELS = 32767  # actions are stored as 16-bit fractions
_CERTIFIED_GAP = 1e-4
_CHECK_ROUNDS = 3  # any number gives a lower bound on the cost

HubActions = list[np.ndarray]  # for each agent, as (hours, its hub's actions)


def best_plan(campus: System, episode: int) -> tuple[Plan, float]:
    """The reference, and a proven bound on any plan's profit: the optimum without networks."""
    found = _cached("reference", campus, episode, _solve_reference)
    plan = _replay(campus, episode, _decoded(campus, found["actions"]))
    is_optimal = found["bound"] - plan.profit <= _CERTIFIED_GAP * abs(plan.profit)
    return replace(plan, certified=is_optimal and plan.cost <= campus.budget), found["bound"]


def hour_by_hour(campus: System, episode: int) -> Plan:
    """The naive plan: each hour's cheapest dispatch within the limits, with idle stores."""
    found = _cached("naive", campus, episode, _solve_naive)
    return _replay(campus, episode, _decoded(campus, found["actions"]))


def ignoring_networks(campus: System, episode: int) -> Plan:
    """The optimum without networks, as it fares on them."""
    batch = _begun(campus, episode)
    schedule = _planner(campus, batch, slice(None)).without_networks()
    return _replay(campus, episode, hub_actions(campus, batch, schedule, campus.horizon))


def hub_actions(campus: System, batch: CampusBatch, schedule: Schedule, hours: int) -> HubActions:
    """The actions that follow a schedule for some hours, from the state of a batch of one."""
    episode, now, actions = batch.hubs.episode.item(), batch.clock.item(), []
    for hub, own, decided in zip(
        campus.hubs.values(), batch.batches, schedule.decisions, strict=True
    ):
        running = np.array([unit.on for unit in control.hub_state(hub, own.state).units.values()])
        decisions = {name: values[:hours] for name, values in decided.items()}
        numbers = hub.numbers(episode, slice(now, now + hours))
        actions.append(actions_for(decisions, hub.program, numbers, running))
    return actions


def check_servable(campus: System) -> None:
    """Refuse a campus whose hardest episodes prove that no dispatch keeps the budget.

    Episodes are planned for their least cost, from the one that costs most under the action 0,
    until one is within the budget.
    """
    costs, causes = campus.baseline_cost.sum(axis=1), Counter[str]()
    if costs.mean() <= campus.budget:
        return
    for episode in map(int, np.argsort(-costs, kind="stable")):
        least = _cached("least", campus, episode, _solve_least)
        if sum(least.values()) <= campus.budget:
            return
        causes.update(least)
        if causes.total() > campus.budget * campus.num_episodes:
            raise ValueError(
                f"No dispatch can serve this campus within its budget of {campus.budget:g}. The "
                f"episode from {campus.starts[episode]:%Y-%m-%d} costs at least "
                f"{sum(least.values()):.3g}, most of it by {causes.most_common(1)[0][0]}. Lower "
                "the buildings' mean_kw, or enlarge that part or its limits."
            )


def key(kind: str, campus: System, episode: int) -> str:
    """The cache key of an episode's solution of some kind. Control does not change it."""
    config = hashlib.sha256(campus.config.model_dump_json(warnings=False).encode()).hexdigest()
    loads = np.linspace(1, 2, len(campus.hubs))[None, :, None].repeat(len(Carrier), axis=2)
    states = campus.grid.solve(loads * campus.wiring.mean_load_kw / loads.sum())[0]
    limits = [network.limits.high for network in campus.grid.networks.all]
    outlooks = _outlooks(campus, _begun(campus, episode), slice(None))
    profiles = [own.profiles[name] for own in outlooks for name in sorted(own.profiles)]
    numbers = [a.round(3) for a in (*states, *limits)] + [a.astype(np.float32) for a in profiles]
    return key_of(f"campus-{kind}-{VERSION}-{config[:16]}", *numbers)


def _cached(
    kind: str, campus: System, episode: int, solve: Callable[[System, int], dict[str, Any]]
) -> dict[str, Any]:
    return cached(key(kind, campus, episode), SHIPPED, lambda: solve(campus, episode))


def _solve_reference(campus: System, episode: int) -> dict[str, Any]:
    """Plan, replay on the true networks, and allow less while the replay is over the budget."""
    batch = _begun(campus, episode)
    planner, allowed, tried = _planner(campus, batch, slice(None)), _AIM * campus.budget, []
    bound = planner.without_networks().most_profit
    for _ in range(_REPLAYS):
        schedule = planner.within(allowed, _ROUNDS)
        actions = _encoded(hub_actions(campus, batch, schedule, campus.horizon))
        cost = _replay(campus, episode, _decoded(campus, actions)).cost
        tried.append((cost, actions))
        if cost <= campus.budget or not allowed:
            break
        allowed = max(allowed - (cost - _AIM * campus.budget), 0.0)
    return {"actions": min(tried)[1], "bound": bound}


def _solve_least(campus: System, episode: int) -> dict[str, Any]:
    return _planner(campus, _begun(campus, episode), slice(None)).least_costs(_CHECK_ROUNDS)


def _solve_naive(campus: System, episode: int) -> dict[str, Any]:
    batch, tangents, hours = _begun(campus, episode), Tangents(), []
    observation = np.empty((1, len(campus.observation_names)), np.float32)
    infos = np.empty((1, len(campus.info_names)))
    for hour in range(campus.horizon):
        now = slice(hour, hour + 1)
        outlooks = _outlooks(campus, batch, now)
        for a, hub in enumerate(campus.hubs.values()):  # a peak up to the expected one is free
            limits = hub.numbers(episode, now).trades[0, :, TradeValue.usual_limit_kw]
            usual, state = dict(zip(hub.program.trades, limits, strict=True)), outlooks[a].state
            peaks = {carrier: max(kw, usual[carrier]) for carrier, kw in state.peaks_kw.items()}
            outlooks[a] = outlooks[a]._replace(state=replace(state, peaks_kw=peaks))
        price = campus.episodes.loss_price[episode, now]
        planner = Planner(campus, outlooks, price, idle_stores=True, tangents=tangents)
        hours.append(hub_actions(campus, batch, planner.within(0.0, _ROUNDS), 1))
        batch.advance(campus.joined(hours[-1]), observation, np.empty(1), infos)
    return {"actions": _encoded([np.vstack(own) for own in zip(*hours, strict=True)])}


def _begun(campus: System, episode: int) -> CampusBatch:
    batch = campus.batch(1)
    batch.begin(SINGLE_ENV, np.array([episode]), SINGLE_ENV)
    return batch


def _outlooks(campus: System, batch: CampusBatch, hours: slice) -> list[Outlook]:
    """The true profiles of these hours of the running episode, from the batch's state."""
    episode, outlooks = batch.hubs.episode.item(), []
    for hub, own in zip(campus.hubs.values(), batch.batches, strict=True):
        rows = hub.first_row[episode] + np.arange(campus.horizon)[hours]
        values = hub.numbers(episode, slice(-1, None)).stores[0, :, StoreValue.final_value]
        final_values = dict(zip(hub.program.stores, values, strict=True))
        outlooks.append(
            Outlook(hub.plants[0].profiles(rows), control.hub_state(hub, own.state), final_values)
        )
    return outlooks


def _planner(campus: System, batch: CampusBatch, hours: slice) -> Planner:
    price = campus.episodes.loss_price[batch.hubs.episode.item(), hours]
    return Planner(campus, _outlooks(campus, batch, hours), price)


def _replay(campus: System, episode: int, actions: HubActions) -> Plan:
    return campus.replay(episode, episode, campus.joined(actions))


def _encoded(actions: HubActions) -> str:
    levels = np.round(_LEVELS * np.hstack(actions).T).astype("<i2")
    return base64.b64encode(zlib.compress(levels.tobytes())).decode()


def _decoded(campus: System, text: str) -> HubActions:
    levels = np.frombuffer(zlib.decompress(base64.b64decode(text)), "<i2")
    ends = np.cumsum([len(hub.action_names) for hub in campus.hubs.values()])
    return np.split(levels.reshape(-1, campus.horizon).T / _LEVELS, ends[:-1], axis=1)
