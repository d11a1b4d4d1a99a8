"""The step of any site. The agent decides what links the hours, and `dispatch` does the rest."""

import numpy as np

from mes_envs.hub.dispatch import Workspace, bound_unit, dispatch, least_output_kw
from mes_envs.hub.layout import (
    NONE,
    Episodes,
    General,
    Info,
    InfoSource,
    State,
    Store,
    StoreValue,
    Structure,
    Threshold,
    Trade,
    TradeValue,
    Unit,
    UnitValue,
)
from mes_envs.physics import storage
from mes_envs.physics.compiled.checks import playable
from mes_envs.physics.compiled.jit import inlined, kernel
from mes_envs.physics.compiled.prefetch import prefetch

BOUND = 20.0  # of every entry of an observation
_ACTION_ROUNDING = 1e-6  # the share of a machine by which a float32 action may miss a set-point
_CACHE_LINE_BYTES = 64


@inlined
def stretched(action: float, usual: float, most: float) -> float:
    """An amount from an action: -1 gives 0, 0 gives `usual`, and 1 gives `most`."""
    return usual + action * (most - usual if action > 0 else usual)


@inlined
def _clipped(actions: np.ndarray, index: int) -> float:
    return min(max(actions[index], -1.0), 1.0)


@inlined
def _kept_kwh(value: np.ndarray, usable_kwh: float) -> float:
    """A store's usable content after an idle hour. Its minimum loses too, so it can be below 0."""
    return usable_kwh - value[StoreValue.loss_per_hour] * (usable_kwh + value[StoreValue.min_kwh])


@inlined
def _request_stores(
    site: Structure, work: Workspace, usable_kwh: np.ndarray, actions: np.ndarray
) -> None:
    """Bound each store's charge or discharge by its action, its power and its content."""
    for s in range(len(site.stores)):
        store, value = site.stores[s], work.hour.stores[s]
        efficiency, power_kw = value[StoreValue.efficiency], value[StoreValue.power_kw]
        kept = _kept_kwh(value, usable_kwh[s])
        request_kw = _clipped(actions, store[Store.action]) * power_kw
        room_kw = min(power_kw, (value[StoreValue.usable_kwh] - kept) / efficiency)
        needed_kw = -kept / efficiency  # to hold the minimum
        work.hour.high[store[Store.charge]] = max(min(max(request_kw, needed_kw), room_kw), 0.0)
        work.hour.high[store[Store.discharge]] = max(min(-request_kw, kept * efficiency), 0.0)


@inlined
def _commit(
    site: Structure, work: Workspace, state: State, i: int, u: int, action: float
) -> tuple[int, int]:
    """Start and stop the machines of unit `u`. Returns how many run, and how many started."""
    unit, value = site.units[u], work.hour.units[u]
    first, count = unit[Unit.first_machine], unit[Unit.count]
    is_on, locked_hours = state.is_on[i], state.locked_hours[i]
    before = fewest = wanted = 0
    most = count
    for machine in range(first, first + count):
        before += is_on[machine]
        if locked_hours[machine]:
            fewest, most = fewest + is_on[machine], most - (1 - is_on[machine])
    for k in range(count):
        thresholds = work.hour.thresholds[first + k]
        wanted += action > thresholds[Threshold.running if k < before else Threshold.stopped]
    owed_kw, machine_kw = value[UnitValue.min_output_kw], value[UnitValue.machine_kw]
    if unit[Unit.output_action] != NONE and state.ramp_from_kw[i, u] > value[UnitValue.ramp_kw]:
        owed_kw = state.ramp_from_kw[i, u] - value[UnitValue.ramp_kw]  # it has to ramp down first
        machine_kw *= 1 - value[UnitValue.min_load]
    if owed_kw > 0:
        fewest = max(fewest, int(np.ceil(owed_kw / machine_kw - _ACTION_ROUNDING)))
    running = min(max(wanted, fewest), most)
    change = running - before
    for machine in range(first, first + count):
        if locked_hours[machine]:
            locked_hours[machine] -= 1
        elif change > 0 and not is_on[machine]:
            is_on[machine], locked_hours[machine] = 1, unit[Unit.min_up_hours] - 1
            change -= 1
        elif change < 0 and is_on[machine]:
            is_on[machine], locked_hours[machine] = 0, unit[Unit.min_down_hours] - 1
            change += 1
    return running, max(running - before, 0)


@inlined
def _schedule_units(
    site: Structure, work: Workspace, state: State, i: int, actions: np.ndarray, info: np.ndarray
) -> None:
    """Decide which machines run, and the set-point of each unit that has a ramp."""
    for u in range(len(site.units)):
        unit, value = site.units[u], work.hour.units[u]
        work.running[u] = unit[Unit.count]
        if unit[Unit.on_action] != NONE:
            action = _clipped(actions, unit[Unit.on_action])
            work.running[u], starts = _commit(site, work, state, i, u, action)
            info[unit[Unit.on_info]] = work.running[u]
            info[Info.running_bill] += starts * value[UnitValue.start_cost]
        set_point_kw, has_ramp = least_output_kw(work, u), unit[Unit.output_action] != NONE
        if has_ramp:
            running_kw = work.running[u] * value[UnitValue.machine_kw]
            base_kw, last_kw = value[UnitValue.min_load] * running_kw, state.ramp_from_kw[i, u]
            size = unit[Unit.count] * value[UnitValue.machine_kw]
            action = _clipped(actions, unit[Unit.output_action])
            wanted_kw = stretched(action, value[UnitValue.usual_kw], size)
            if not np.isnan(last_kw):
                centre_kw, ramp_kw = base_kw + last_kw, value[UnitValue.ramp_kw]
                wanted_kw = min(max(wanted_kw, centre_kw - ramp_kw), centre_kw + ramp_kw)
            set_point_kw = min(max(wanted_kw, set_point_kw), running_kw)
            state.ramp_from_kw[i, u] = set_point_kw - base_kw
        bound_unit(site, work, u, set_point_kw, not has_ramp)


@inlined
def _limit_purchases(
    site: Structure, work: Workspace, billed_kw: np.ndarray, actions: np.ndarray
) -> None:
    """Set each purchase limit. One below the peak that is billed anyway would gain nothing."""
    for m in range(len(site.trades)):
        if site.trades[m, Trade.limit_action] != NONE:
            value = work.hour.trades[m]
            most_kw = value[TradeValue.max_buy_kw]
            action = _clipped(actions, site.trades[m, Trade.limit_action])
            wanted_kw = stretched(action, min(value[TradeValue.usual_limit_kw], most_kw), most_kw)
            work.limit_kw[m] = max(wanted_kw, billed_kw[m], value[TradeValue.min_billed_kw])


@inlined
def _settle(
    site: Structure, work: Workspace, state: State, i: int, is_last: bool, info: np.ndarray
) -> None:
    """Pass the dispatch on to the state, and add up the hour's flows and money."""
    hour, x = work.hour, work.solver.x
    emissions_kg = violation_kw = shortfall_kw = 0.0
    for column in range(len(x)):
        info[site.bills[column]] += hour.price[column] * x[column]
        emissions_kg += hour.emission_kg[column] * x[column]
        violation_kw += hour.violation_kw[column] * x[column]
    for k in range(len(site.flows)):
        flow, entry = site.flows[k, InfoSource.info], site.flows[k, InfoSource.source]
        info[flow] += hour.entries[entry] * x[site.sparsity.columns[entry]]
    for k in range(len(site.copies)):
        info[site.copies[k, InfoSource.info]] = hour.flat[site.copies[k, InfoSource.source]]
    for u in range(len(site.units)):
        delivered_kw = x[site.units[u, Unit.firm]] + x[site.units[u, Unit.flexible]]
        shortfall_kw += max(work.set_point_kw[u] - delivered_kw, 0.0)
    for s in range(len(site.stores)):
        store, value = site.stores[s], hour.stores[s]
        efficiency = value[StoreValue.efficiency]
        moved = efficiency * x[store[Store.charge]] - x[store[Store.discharge]] / efficiency
        kept = _kept_kwh(value, state.usable_kwh[i, s])
        if kept < 0:
            shortfall_kw += max(-kept - moved, 0.0)
        state.usable_kwh[i, s] = after = min(max(kept + moved, 0.0), value[StoreValue.usable_kwh])
        info[store[Store.level_info]] = value[StoreValue.min_kwh] + after
        if is_last:
            gain = after - value[StoreValue.initial_usable_kwh]
            info[Info.storage_credit] += value[StoreValue.final_value] * gain
    for m in range(len(site.trades)):
        trade, value = site.trades[m], hour.trades[m]
        if trade[Trade.peak_info] != NONE:
            bought_kw = x[trade[Trade.within_limit]] + x[trade[Trade.above_limit]]
            peak_kw = max(bought_kw, state.billed_kw[i, m], value[TradeValue.min_billed_kw])
            info[Info.peak_bill] += value[TradeValue.peak_price] * (peak_kw - state.billed_kw[i, m])
            info[trade[Trade.peak_info]] = peak_kw
            period = trade[Trade.billing_hours]
            ends = period != NONE and (state.clock[i] + 1) % period == 0
            state.billed_kw[i, m] = 0.0 if ends else peak_kw
    info[Info.emissions_kg], info[Info.cost] = emissions_kg, violation_kw + shortfall_kw
    info[Info.carbon_bill] = hour.general[General.carbon_tax] * emissions_kg
    info[Info.unserved_bill] += hour.general[General.shortfall_price] * shortfall_kw
    bills = info[Info.trade_bill] + info[Info.peak_bill] + info[Info.running_bill]
    bills += info[Info.carbon_bill] + info[Info.unserved_bill]
    info[Info.profit] = info[Info.storage_credit] - bills


@inlined
def _load_hour(episodes: Episodes, work: Workspace, episode: int, t: int) -> None:
    values = episodes.hours[episode, t]
    for k in range(len(values)):
        work.hour.flat[episodes.varying[k]] = values[k]


@inlined
def _replace_loads(work: Workspace, load_kw: np.ndarray) -> None:
    for row in range(len(load_kw)):
        if not np.isnan(load_kw[row]):  # the first columns are the unserved loads
            work.hour.right[row] = work.hour.high[row] = load_kw[row]


@inlined
def _prefetch(row: np.ndarray) -> None:
    for index in range(0, len(row), _CACHE_LINE_BYTES // row.itemsize):
        prefetch(row, index)


@inlined
def _write_observation(
    site: Structure, episodes: Episodes, work: Workspace, state: State, i: int, out: np.ndarray
) -> None:
    """The entries that `observation.state_names` lists, and then the prepared ones."""
    hour, at = work.hour, 0
    for s in range(len(site.stores)):
        out[at] = storage.observed(state.usable_kwh[i, s], hour.stores[s, StoreValue.usable_kwh])
        at += 1
    for u in range(len(site.units)):
        unit = site.units[u]
        if unit[Unit.on_action] != NONE:
            running = locked = 0
            for machine in range(
                unit[Unit.first_machine], unit[Unit.first_machine] + unit[Unit.count]
            ):
                running += state.is_on[i, machine]
                locked += state.locked_hours[i, machine]
            longest = max(unit[Unit.min_up_hours], unit[Unit.min_down_hours])
            out[at], out[at + 1] = running / unit[Unit.count], locked / (longest * unit[Unit.count])
            at += 2
        if unit[Unit.output_action] != NONE:
            share = state.ramp_from_kw[i, u] / (
                unit[Unit.count] * hour.units[u, UnitValue.machine_kw]
            )
            out[at] = -1.0 if np.isnan(share) else share
            at += 1
    for m in range(len(site.trades)):
        if site.trades[m, Trade.peak_info] != NONE:
            out[at] = min(state.billed_kw[i, m] / hour.trades[m, TradeValue.scale_kw], BOUND)
            at += 1
    prepared, rest = episodes.observations[state.episode[i], state.clock[i]], out[at:]
    for entry in range(len(prepared)):
        rest[entry] = prepared[entry]


@kernel
def advance(
    site: Structure,
    episodes: Episodes,
    work: Workspace,
    state: State,
    first: int,
    stop: int,
    actions: np.ndarray,
    observations: np.ndarray,
    rewards: np.ndarray,
    infos: np.ndarray,
) -> bool:
    """Play an hour in the environments of `range(first, stop)`, as a `Stepper` does.

    reward = (profit - the naive policy's profit in this hour) / money_per_reward
    """
    horizon, clock, general = episodes.hours.shape[1], state.clock, work.hour.general
    if not playable(actions, clock, horizon):
        return False
    for i in range(first, stop):
        if i + 1 < stop and clock[i + 1] < horizon:
            _prefetch(episodes.hours[state.episode[i + 1], clock[i + 1]])
            _prefetch(episodes.observations[state.episode[i + 1], clock[i + 1] + 1])
        t, info, rewards[i] = clock[i], infos[i], 0.0
        for k in range(len(info)):
            info[k] = 0.0
        _load_hour(episodes, work, state.episode[i], min(t, horizon - 1))
        if t < horizon:
            _replace_loads(work, state.load_kw[i])
            _request_stores(site, work, state.usable_kwh[i], actions[i])
            _schedule_units(site, work, state, i, actions[i], info)
            _limit_purchases(site, work, state.billed_kw[i], actions[i])
            dispatch(site, work)
            _settle(site, work, state, i, t == horizon - 1, info)
            gain = info[Info.profit] - general[General.baseline_profit]
            rewards[i], clock[i] = gain / general[General.money_per_reward], t + 1
        _write_observation(site, episodes, work, state, i, observations[i])
    return True


@kernel
def begin(
    site: Structure, episodes: Episodes, work: Workspace, state: State, env_indices: np.ndarray
) -> None:
    """Put these environments, whose `state.episode` is set, into the state of the first hour."""
    for i in env_indices:
        _load_hour(episodes, work, state.episode[i], 0)
        state.clock[i] = 0
        for s in range(len(site.stores)):
            state.usable_kwh[i, s] = work.hour.stores[s, StoreValue.initial_usable_kwh]
        for u in range(len(site.units)):
            unit = site.units[u]
            is_committed, first = unit[Unit.on_action] != NONE, unit[Unit.first_machine]
            for machine in range(first, first + unit[Unit.count] * is_committed):
                state.is_on[i, machine], state.locked_hours[i, machine] = unit[Unit.initially_on], 0
            is_off = is_committed and not unit[Unit.initially_on]
            state.ramp_from_kw[i, u] = 0.0 if is_off else np.nan
        for m in range(len(site.trades)):
            state.billed_kw[i, m] = 0.0


@kernel
def observe(
    site: Structure,
    episodes: Episodes,
    work: Workspace,
    state: State,
    env_indices: np.ndarray,
    observations: np.ndarray,
) -> None:
    """Write the present observation of each of these environments into a row."""
    for row in range(len(env_indices)):
        i = env_indices[row]
        _load_hour(episodes, work, state.episode[i], 0)  # for the sizes
        _write_observation(site, episodes, work, state, i, observations[row])
