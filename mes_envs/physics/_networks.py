"""From the loads at the ports of three networks to their states, and to the cost of violations."""

from typing import NamedTuple

import numpy as np

from mes_envs.physics import _gas_flow, _power_flow
from mes_envs.physics._jit import inlined, jit, kernel


class Limits(NamedTuple):
    """A network's state is a vector: voltages or pressures first, if it has any, then flows."""

    low: np.ndarray
    high: np.ndarray
    scale: np.ndarray  # a violation counts as a share of this
    levels: int  # how many entries are voltages or pressures
    collapse_level: float  # a level at or below this is a collapse


class Linear(NamedTuple):
    """state = base + load_kw @ slope. With no entries, it stands for the exact flow equations."""

    base: np.ndarray
    slope: np.ndarray


class Networks(NamedTuple):
    """All that the kernels need. Heat flow at constant temperatures is linear as it is."""

    grid: _power_flow.Grid
    power: Linear
    power_limits: Limits
    pipes: _gas_flow.Pipes
    gas: Linear
    gas_limits: Limits
    heat: Linear
    heat_limits: Limits
    collapse_cost: float


class Work(NamedTuple):
    """The loads at each network's ports, its state, and room for the solvers."""

    power_kw: np.ndarray
    gas_kw: np.ndarray
    heat_kw: np.ndarray
    power_state: np.ndarray
    gas_state: np.ndarray
    heat_state: np.ndarray
    voltages: np.ndarray  # a row for each lane of the power flow; the first is `power_state`
    queued: np.ndarray  # for the caller: whose case each lane holds
    power_room: np.ndarray
    gas_room: np.ndarray


@jit
def work_for(networks: Networks, users: int, lanes: int) -> Work:
    """Ports are the users, then for power the CHP, battery, wind and PV, and for gas the CHP."""
    voltages = np.zeros((lanes, len(networks.power_limits.low)))
    return Work(
        np.zeros(users + 4),
        np.zeros(users + 1),
        np.zeros(users),
        voltages[0],
        np.zeros(len(networks.gas_limits.low)),
        np.zeros(len(networks.heat_limits.low)),
        voltages,
        np.zeros(lanes, np.int64),
        _power_flow.room_for(networks.grid, lanes),
        np.zeros((2, len(networks.pipes.parent))),
    )


@inlined
def _respond(model: Linear, load_kw: np.ndarray, state: np.ndarray) -> bool:
    for entry in range(len(state)):
        state[entry] = model.base[entry]
    for port in range(len(load_kw)):
        for entry in range(len(state)):
            state[entry] += load_kw[port] * model.slope[port, entry]
    return True


@inlined
def judge(limits: Limits, state: np.ndarray, solved: bool, most: float) -> tuple[float, float]:
    """(cost, lowest level). A collapse costs `most`, at level 0, and nothing costs more."""
    cost, lowest = 0.0, np.inf
    for entry in range(len(state)):
        beyond = max(limits.low[entry] - state[entry], state[entry] - limits.high[entry])
        if beyond > 0:
            cost += beyond / limits.scale[entry]
    for entry in range(limits.levels):
        lowest = min(lowest, state[entry])
    if not solved or lowest <= limits.collapse_level:
        return most, 0.0
    return min(cost, most), lowest


@inlined
def queue_power(networks: Networks, work: Work, lane: int) -> None:
    """Take the electric loads in `work` into a lane, for `solve_power`."""
    if len(networks.power.base):
        _respond(networks.power, work.power_kw, work.voltages[lane])
    else:
        _power_flow.load(networks.grid, work.power_kw, work.power_room, lane)


@inlined
def solve_power(networks: Networks, work: Work, lanes: int) -> None:
    """Fill the first rows of `work.voltages`."""
    left, number = 0 if len(networks.power.base) else lanes, 0
    while left:
        if left == 1:  # as a constant, so that the loops over lanes compile away
            left = _power_flow.iterate(networks.grid, work.power_room, 1, number, work.voltages)
        else:
            left = _power_flow.iterate(networks.grid, work.power_room, left, number, work.voltages)
        number += 1


@inlined
def judge_power(networks: Networks, work: Work, lane: int) -> tuple[float, float]:
    """A solved lane's cost and lowest voltage."""
    return judge(networks.power_limits, work.voltages[lane], True, networks.collapse_cost)


@kernel
def power_cost(networks: Networks, work: Work) -> tuple[float, float]:
    """The cost of the loads in `work`, and the lowest voltage."""
    queue_power(networks, work, 0)
    solve_power(networks, work, 1)
    return judge_power(networks, work, 0)


@inlined
def gas_cost(networks: Networks, work: Work) -> tuple[float, float]:
    """The cost of the loads in `work`, and the lowest pressure."""
    if len(networks.gas.base):
        solved = _respond(networks.gas, work.gas_kw, work.gas_state)
    else:
        solved = _gas_flow.solve(networks.pipes, work.gas_kw, work.gas_room, work.gas_state)
    return judge(networks.gas_limits, work.gas_state, solved, networks.collapse_cost)


@inlined
def heat_cost(networks: Networks, work: Work) -> float:
    """The cost of the loads in `work`."""
    solved = _respond(networks.heat, work.heat_kw, work.heat_state)
    return judge(networks.heat_limits, work.heat_state, solved, networks.collapse_cost)[0]


@kernel
def assess(networks: Networks, work: Work, results: np.ndarray) -> None:
    """Write the three costs, the lowest voltage and the lowest pressure."""
    results[0], results[3] = power_cost(networks, work)
    results[1], results[4] = gas_cost(networks, work)
    results[2] = heat_cost(networks, work)


@kernel
def cost_up_to(networks: Networks, work: Work, enough: float) -> float:
    """The total cost, or any figure of at least `enough` once it is sure to reach that."""
    cost = heat_cost(networks, work)
    if cost < enough:
        cost += gas_cost(networks, work)[0]
    if cost < enough:
        cost += power_cost(networks, work)[0]
    return cost
