"""The community on public nets: which compile, their errors and speeds, and whether they bind.

Each net's row goes into docs/results/survey.csv as soon as it is measured, and nets that have a
row are skipped. The SimBench nets need `pip install simbench`.
"""

import argparse
import copy
import warnings
from pathlib import Path
from typing import Any

import gymnasium as gym
import numpy as np
import pandas as pd

from benchmarks import public_nets
from benchmarks.networks import ICES
from benchmarks.timing import FULL, stepper, timer
from mes_envs.ices.episodes import Episodes
from mes_envs.networks.base import NotCompilable

RESULTS = Path(__file__).resolve().parents[2] / "docs" / "results" / "survey.csv"
COLUMNS = (
    "Net",
    "Nodes",
    "Error",
    "Steps/s",
    "Idle cost",
    "Unconstrained cost",
    "Of which in this net",
    "Reference cost",
)
_STATES, _ENVS, _DAYS = 8, 128, 4
_MOST_NODES_TO_PLAN = 50


def plans(env: Any, kind: str) -> tuple[float, float, float]:
    """Mean costs on some evenly spaced days: the unconstrained plan's, its part in this network,
    and the reference's, with a multiplier found for these days."""
    problem = copy.copy(env.problem)
    chosen = ((np.arange(_DAYS) + 0.5) * problem.num_episodes / _DAYS).astype(int)
    problem.episodes = Episodes(*(array[chosen] for array in problem.episodes))
    batch, free = problem.batch(_DAYS), np.zeros(len(problem.info_names))
    actions = np.array([problem.references.search(day, day, 0.0) for day in range(_DAYS)], float)
    batch.begin(*[np.arange(_DAYS)] * 3)
    observations = np.empty((_DAYS, len(problem.observation_names)), np.float32)
    infos = np.empty((_DAYS, len(free)))
    for hour in actions.transpose(1, 0, 2).copy():
        batch.advance(hour, observations, np.empty(_DAYS), infos)
        free += infos.mean(axis=0)
    costs = dict(zip(problem.info_names, free, strict=True))
    reference = np.mean([problem.reference(day, day).cost for day in range(_DAYS)])
    return costs["cost"], costs[f"cost_{kind}"], float(reference)


def measure(argument: str, net: Any, planned: bool) -> list[str]:
    """A net's row, after its name."""
    kind, arguments = argument.removesuffix("_network"), {argument: net, "split": "test"}
    nodes = len(net.bus if kind == "power" else net.junction)
    try:
        env: Any = gym.make(ICES, config={"fit_to_networks": True}, **arguments).unwrapped
    except NotCompilable as refusal:
        return [f"{nodes:,}", f"Refused: it has {refusal.what}", *[""] * 5]
    found = public_nets.errors(env, argument, _STATES)
    if kind == "power":
        error = f"{found['pu']:.0e} pu, {found['loading']:.0e} points"
    else:
        error = f"{found['drop']:.1g} % of the drop"
    envs = gym.make_vec(ICES, _ENVS, config=env.config, **arguments)
    run = timer(stepper(envs), FULL, _ENVS)
    rate = float(f"{max(run() for _ in range(3)):.2g}")
    networks = env.problem.networks
    costs = [env.horizon * getattr(networks.assess(networks.workspace()), f"cost_{kind}")]
    if planned and kind == "power" and nodes <= _MOST_NODES_TO_PLAN:
        costs += plans(env, kind)
    return [
        f"{nodes:,}",
        error,
        f"{rate:,.0f}",
        *(f"{c:.1f}" for c in costs),
        *[""] * (4 - len(costs)),
    ]


def main(given: list[str]) -> None:
    parser = argparse.ArgumentParser("benchmark.py survey", description=__doc__)
    parser.add_argument("nets", nargs="*", help="measure these, even if they have a row")
    parser.add_argument("--out", type=Path, default=RESULTS)
    parser.add_argument("--no-plans", action="store_true", help="leave out the slow last columns")
    arguments = parser.parse_args(given)
    if unknown := [name for name in arguments.nets if name not in public_nets.NETS]:
        parser.error(f"There is no net {unknown[0]!r}. Choose from {list(public_nets.NETS)}.")
    warnings.simplefilter("ignore")
    rows: dict[str, list[str]] = {}
    if arguments.out.exists():
        stored = pd.read_csv(arguments.out, dtype=str, keep_default_na=False).to_numpy().tolist()
        rows = {name: row for name, *row in stored}
    for name in arguments.nets or [name for name in public_nets.NETS if name not in rows]:
        argument, make = public_nets.NETS[name]
        try:
            net = make()
        except ModuleNotFoundError as error:
            print(f"Skipped {name}: pip install {error.name}")
            continue
        rows[name] = measure(argument, net, not arguments.no_plans)
        print(name, *rows[name], sep=" | ", flush=True)
        ordered = [[name, *rows[name]] for name in public_nets.NETS if name in rows]
        pd.DataFrame(ordered, columns=COLUMNS).to_csv(arguments.out, index=False)
