"""Whether the sites of `MES/Hub-v0` can tell methods apart, on the test weeks of each table.

It plays the naive policy, the reference, the best constant action and MPC, and adds a row for each
week to docs/results/rules.csv. It skips what that file has, so it may be stopped and run again.
The measured buildings need `mes data fetch cambridge`. Everything takes about half an hour.
"""

import argparse
from pathlib import Path
from typing import Any

import gymnasium as gym
import numpy as np
import pandas as pd
from scipy.optimize import differential_evolution

import mes_data
import mes_envs
from mes_agents.controllers.hub import MPC
from mes_data import measured
from mes_envs.hub.site import SITES

HUB = "MES/Hub-v0"
RESULTS = Path(__file__).resolve().parents[2] / "docs" / "results" / "rules.csv"
LEAST_SAVING, MOST_CONSTANT_SCORE, LEAST_MPC_SCORE = 0.05, 0.1, 0.6
_POPULATION, _GENERATIONS = 40, 25  # of the search for a constant action
_COOLED = "trigeneration"  # the measured buildings have no cooling


def best_constant(
    id_: str, weeks: int, generations: int, excess_price: float = 0.0, **arguments: Any
) -> np.ndarray:
    """The constant action that earns most on the test weeks, by differential evolution.

    `excess_price` is charged for each unit by which the mean cost exceeds the budget.
    """
    envs: Any = gym.make_vec(id_, _POPULATION * weeks, split="test", **arguments)
    episodes = np.tile(np.arange(weeks), _POPULATION)

    def bills(candidates: np.ndarray) -> np.ndarray:
        envs.reset(seed=0, options={"episode": episodes})
        actions, totals = candidates.T.repeat(weeks, axis=0), np.zeros((2, len(episodes)))
        for _ in range(envs.horizon):
            infos = envs.step(actions)[-1]
            totals += infos["profit"], infos["cost"]
        profit, cost = totals.reshape(2, _POPULATION, weeks).mean(axis=2)
        return excess_price * np.maximum(cost - envs.budget, 0) - profit

    # Half of the first population lies near the action 0, where the best ones usually are.
    spread = np.resize([1.0, 0.1], _POPULATION)[:, None]
    first = spread * np.random.default_rng(0).uniform(-1, 1, envs.action_space.shape)[:_POPULATION]
    first[0] = 0.0
    found = differential_evolution(
        bills,
        [(-1, 1)] * first.shape[1],
        init=first,
        maxiter=generations,
        tol=0,
        rng=0,
        polish=False,
        updating="deferred",
        vectorized=True,
    )
    envs.close()
    return np.asarray(found.x)


def measure(site: str, data: str, generations: int = _GENERATIONS) -> pd.DataFrame:
    """A row for each test week, with the profit and the cost of each policy."""
    env = gym.make(HUB, site=site, data=data, split="test")
    weeks = mes_envs.evaluate(MPC(env, 0, MPC.Options()), env).episodes
    action = best_constant(HUB, len(weeks), generations, site=site, data=data)
    weeks = weeks.rename(columns={"profit": "mpc_profit", "cost": "mpc_cost"}).assign(
        time=[f"{time:%Y-%m-%d}" for time in weeks["time"]],
        constant_profit=mes_envs.evaluate(lambda _: action, env).episodes["profit"],
        budget=env.get_wrapper_attr("budget"),
    )
    return weeks.assign(site=site, data=data)[["site", "data", *weeks.columns]].round(2)


def summary(weeks: pd.DataFrame, by: tuple[str, ...] = ("site", "data")) -> pd.DataFrame:
    """For each group of weeks: the optimum's saving, the scores, and whether the rules hold."""
    means = weeks.groupby(list(by), sort=False).mean(numeric_only=True)
    gain = means["reference_profit"] - means["naive_profit"]
    means["saving"] = gain / -means["naive_profit"]
    for policy in ("constant", "mpc"):
        means[f"{policy}_score"] = (means[f"{policy}_profit"] - means["naive_profit"]) / gain
    means["holds"] = (
        (means["saving"] >= LEAST_SAVING)
        & (means["constant_score"] < MOST_CONSTANT_SCORE)
        & (means["mpc_score"] >= LEAST_MPC_SCORE)
    )
    return means


def main(arguments: list[str]) -> None:
    parser = argparse.ArgumentParser(prog="benchmark.py rules", description=__doc__)
    parser.add_argument("--sites", nargs="+", default=SITES, help="default: all")
    parser.add_argument("--data", nargs="+", default=[*mes_data.BUNDLED, *measured.NAMES])
    parser.add_argument("--out", type=Path, default=RESULTS, help="the CSV file to add to")
    given = parser.parse_args(arguments)
    done = pd.read_csv(given.out)[["site", "data"]].values.tolist() if given.out.exists() else []
    for data in given.data:
        for site in given.sites:
            if [site, data] not in done and not (site == _COOLED and data in measured.NAMES):
                weeks = measure(site, data)
                weeks.to_csv(given.out, mode="a", header=not given.out.exists(), index=False)
                print(f"Measured {site} on {data}", flush=True)
    shown = ["saving", "constant_score", "mpc_score", "holds", "mpc_cost", "budget"]
    print(summary(pd.read_csv(given.out))[shown].round(3).to_string())
