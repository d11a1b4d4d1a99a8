"""The community's network models against each other: speed in one run, and LinDistFlow's error."""

import copy
import logging
import statistics
import time
from collections.abc import Callable
from typing import Any

import gymnasium as gym
import numpy as np
import pandapipes
import pandapower

from benchmark_speed import BATCH, stepper
from mes_envs.ices import power_network

ID, ROUNDS = "MES/ICES-v0", 7


def long_feeder() -> Any:
    """330 buses: every line of the IEEE feeder cut into ten, and nine loaded spurs."""
    net = power_network()
    lines = net.line[net.line["in_service"]].copy()
    net.line["in_service"] = False

    def connect(start: int, end: int, like: Any) -> None:
        pandapower.create_line_from_parameters(
            net, start, end, like.length_km / 10, like.r_ohm_per_km, like.x_ohm_per_km, 0.0, 1.0
        )

    for number, line in enumerate(lines.itertuples()):
        buses = [line.from_bus, *pandapower.create_buses(net, 9, 12.66), line.to_bus]
        for n in range(10):
            connect(buses[n], buses[n + 1], line)
        if number < 9:
            spur = pandapower.create_bus(net, 12.66)
            connect(line.to_bus, spur, line)
            pandapower.create_load(net, spur, 0.001)
    return net


def library_timers() -> tuple[Callable[[], float], Callable[[], float]]:
    """Steps a second over one day: of the environment, and of its solver calls on prebuilt nets."""
    env: Any = gym.make(ID, network_model="pandapower")
    env.action_space.seed(0)
    actions, prebuilt = [env.action_space.sample() for _ in range(24)], []
    env.reset(seed=0)
    for action in actions:
        env.step(action)
        prebuilt.append([copy.deepcopy(part.net) for part in env._problem.model.networks.all])

    def play() -> float:
        began = time.process_time()
        env.reset(seed=0)
        for action in actions:
            env.step(action)
        return 24 / (time.process_time() - began)

    def solve() -> float:
        began = time.process_time()
        for power, gas, heat in prebuilt:
            pandapower.runpp(power)
            pandapipes.pipeflow(gas, max_iter_hyd=40, use_numba=False)  # faster on small nets
            pandapipes.pipeflow(heat, mode="bidirectional", max_iter_bidirect=60, use_numba=False)
        return 24 / (time.process_time() - began)

    return play, solve


def lindistflow_errors() -> np.ndarray:
    """How much higher than AC it puts the lowest voltage, over a day of random actions in each."""
    models = [gym.make_vec(ID, BATCH, network_model=name) for name in ("lindistflow", "ac")]
    for envs in models:
        envs.reset(seed=0)
    actions = np.random.default_rng(0).uniform(-1, 1, (24, *(models[0].action_space.shape or ())))
    linear, exact = (np.array([e.step(a)[4]["min_voltage_pu"] for a in actions]) for e in models)
    return (linear - exact)[(linear > 0) & (exact > 0)]


def main() -> None:
    logging.disable(logging.WARNING)  # pandapipes reports every idle heat consumer
    library, bare = library_timers()
    timers: dict[str, Callable[[], float]] = {"pandapower": library, "bare solver calls": bare}
    for label, net in (("33 buses", None), ("330 buses", long_feeder())):
        single = stepper(gym.make(ID, power_network=net))
        batch = stepper(gym.make_vec(ID, BATCH, power_network=net, autoreset_mode="SameStep"))
        timers[f"single, {label}"] = lambda run=single: run(4800)  # type: ignore[misc]
        timers[f"{BATCH} native, {label}"] = lambda run=batch: run(48)  # type: ignore[misc]
    rounds = [{label: timer() for label, timer in timers.items()} for _ in range(ROUNDS)]
    print(f"{ID}, medians of {ROUNDS} interleaved rounds")
    for label in timers:
        rate = statistics.median(row[label] for row in rounds)
        ratio = statistics.median(row[label] / row["pandapower"] for row in rounds)
        print(f"  {label:<24}{rate:>12,.1f} steps/s {ratio:>11,.2f} x network_model='pandapower'")
    errors = lindistflow_errors()
    median, high = np.percentile(errors, [50, 99])
    print(f"  LinDistFlow's lowest voltage less AC's: median {median:.4f}, 99 % {high:.4f} pu")


if __name__ == "__main__":
    main()
