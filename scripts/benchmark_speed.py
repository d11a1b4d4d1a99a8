"""Speed and memory, with speeds as ratios to Pendulum-v1 in the same run: `make benchmark`."""

import argparse
import os
import resource
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from typing import Any

import gymnasium as gym

from mes_envs._registry import REGISTRY

BATCH, ROUNDS, LONG_RUN = 1024, 9, 1_000_000


def stepper(env: Any) -> Callable[[int], float]:
    """A function that calls `step` this often and returns steps a second, resets included."""
    env.reset(seed=0)
    env.action_space.seed(0)
    actions = [env.action_space.sample() for _ in range(97)]
    width = getattr(env, "num_envs", 0)

    def run(calls: int) -> float:
        began = time.process_time()
        for call in range(calls):
            _, _, terminated, truncated, _ = env.step(actions[call % 97])
            if not width and (terminated or truncated):
                env.reset()
        return calls * (width or 1) / (time.process_time() - began)

    run(50)
    return run


def peak_mb() -> float:
    """This process's highest resident memory so far."""
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (
        1e6 if sys.platform == "darwin" else 1e3
    )


def seconds_to_first_step(id_: str) -> float:
    """A whole new interpreter, with the compiled code already cached."""
    program = (
        f"import gymnasium as gym, mes_envs; env = gym.make('{id_}'); env.reset(seed=0); "
        "env.step(env.action_space.sample()); import os; os._exit(0)"
    )
    began = time.perf_counter()
    subprocess.run([sys.executable, "-c", program], check=True)
    return time.perf_counter() - began


def reference_seconds(id_: str) -> list[float]:
    """The time to solve each validation episode, with an empty cache."""
    env: Any = gym.make(id_, split="val")
    seconds = []
    with tempfile.TemporaryDirectory() as os.environ["MES_GYM_CACHE"]:
        for episode in range(env.num_episodes):
            env.reset(options={"episode": episode})
            began = time.perf_counter()
            env.reference()
            seconds.append(time.perf_counter() - began)
    return seconds


def main() -> None:
    hourly = [name for name, entry in REGISTRY.items() if entry.vector]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("env", nargs="?", choices=hourly, help="default: each, in its own process")
    name = parser.parse_args().env
    if name is None:
        for each in hourly:
            subprocess.run([sys.executable, __file__, each], check=True)
    else:
        measure(REGISTRY[name].id)


def forecast_cost(single: Callable[[int], float], batch: Callable[[int], float]) -> None:
    """Print the building's step time on the shipped forecasts, against the default's."""
    tft = stepper(gym.make("MES/BIES-v0", forecast="tft"))
    many = stepper(gym.make_vec("MES/BIES-v0", BATCH, forecast="tft", autoreset_mode="SameStep"))
    for label, default, other, calls in (
        ("single", single, tft, 6000),
        ("native", batch, many, 120),
    ):
        ratio = statistics.median(default(calls) / other(calls) for _ in range(5 * ROUNDS))
        print(f"  {label} step with forecast='tft': {ratio:.3f} x the time")


def measure(id_: str) -> None:
    """Print one environment's figures."""
    pendulum, single = stepper(gym.make("Pendulum-v1")), stepper(gym.make(id_))
    # Same-step resets, so that every step that is counted was played.
    batch = stepper(gym.make_vec(id_, BATCH, autoreset_mode="SameStep"))
    rounds = [(pendulum(10_000), single(12_000), batch(240)) for _ in range(ROUNDS)]
    print(f"{id_}, medians of {ROUNDS} interleaved rounds")
    for column, label in enumerate(("Pendulum-v1", "single", f"{BATCH} native")):
        rate = statistics.median(row[column] for row in rounds)
        ratio = statistics.median(row[column] / row[0] for row in rounds)
        print(f"  {label:<12}{rate:>12,.0f} steps/s {ratio:>7.2f} x Pendulum-v1")
    if id_ == "MES/BIES-v0":
        forecast_cost(single, batch)
    memory = peak_mb()
    print(f"  peak memory of this process: {memory:.0f} MB")

    tenths = [single(LONG_RUN // 10) / pendulum(20_000) for _ in range(10)]
    drift = statistics.median(tenths[5:]) / statistics.median(tenths[:5])
    print(
        f"  over {LONG_RUN:,} steps: the second half runs at {drift:.2f} x the first, "
        f"and memory grows by {peak_mb() - memory:.1f} MB"
    )
    start = statistics.median(seconds_to_first_step(id_) for _ in range(3))
    print(f"  import to first step: {start:.2f} s")
    solves = reference_seconds(id_)
    print(f"  reference: median {statistics.median(solves):.2f} s, slowest {max(solves):.2f} s")


if __name__ == "__main__":
    main()
