"""Between a running hub and a controller that thinks in kW. Both functions read a batch of one."""

from collections.abc import Mapping

import numpy as np

from mes_data.names import unknown
from mes_envs.design import HubState, UnitState
from mes_envs.hub import reference
from mes_envs.hub.layout import NONE, State, Trade, Unit
from mes_envs.hub.problem import Operation


def hub_state(problem: Operation, state: State) -> HubState:
    """The levels, the commitment and the billed peaks, as `Dispatcher.solve` takes them."""
    plant, program = problem.plant(state.episode[0]), problem.program
    devices, units = plant.config.technologies, {}
    levels = {
        name: devices[name].min_soc * plant.sizes[name] + float(usable_kwh)
        for name, usable_kwh in zip(program.stores, state.usable_kwh[0], strict=True)
    }
    for u, (name, unit) in enumerate(zip(program.units, program.structure.units, strict=True)):
        t, on, hours = devices[name], int(unit[Unit.count]), np.inf
        if t.committed:
            own = slice(unit[Unit.first_machine], unit[Unit.first_machine] + unit[Unit.count])
            is_on, locked = state.is_on[0, own], state.locked_hours[0, own]
            on, last = int(is_on.sum()), locked.argmax()
            if locked[last]:
                hours = (t.min_up_hours if is_on[last] else t.min_down_hours) - int(locked[last])
        output_kw = None
        if t.ramp_kw and not np.isnan(above_kw := state.ramp_from_kw[0, u]):
            output_kw = float(above_kw + t.min_load * on * plant.sizes[name] / unit[Unit.count])
        units[name] = UnitState(on, hours, output_kw)
    has_peak = program.structure.trades[:, Trade.peak_info] != NONE
    billed = zip(program.trades, state.billed_kw[0], has_peak, strict=True)
    return HubState(levels, units, {c: float(kw) for c, kw, counts in billed if counts})


def action_for(problem: Operation, state: State, decisions: Mapping[str, float]) -> np.ndarray:
    """The action that gives these decisions in the coming hour, as for `HubEnv.action_for`."""
    program, hour = problem.program, state.clock.item()
    for name, value in decisions.items():
        if name not in program.action_names:
            raise unknown("action", name, program.action_names)
        if not np.isfinite(value):
            raise ValueError(f"{name} must be finite, not {value}.")
    wanted = {name: np.array([decisions.get(name, 0.0)]) for name in program.action_names}
    numbers = problem.numbers(state.episode[0], slice(hour, hour + 1))
    running = np.array([unit.on for unit in hub_state(problem, state).units.values()])
    action = reference.actions_for(wanted, program, numbers, running)[0]
    return (action * [name in decisions for name in problem.action_names]).astype(np.float32)
