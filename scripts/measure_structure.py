"""Measure the structure search, for docs/structure.md. Seconds are processor time."""

import argparse
import time
from itertools import combinations, product
from pathlib import Path
from typing import Any

import gymnasium as gym
import numpy as np
import pandas as pd

import mes_agents
import mes_envs
from mes_envs.design import Hub

RESULTS = Path(__file__).parents[1] / "docs" / "results"
CASES = ("school", "residential", "industrial")
MINOR = ("battery", "electric_boiler", "heat_store", "cold_store")


def methods(cases: list[str]) -> None:
    """Each method's distance from the optimum, the rivals getting as many solves as REINFORCE."""
    rows = []

    def run(case: str, method: str, seed: int = 0, label: str = "", **settings: Any) -> int:
        started = time.process_time()
        result = mes_agents.design(case, method, seed=seed, settings=settings)
        rows.append(
            {"case": case, "method": label or method, "seed": seed, "solves": result.evaluations}
            | {"annual_cost": round(result.annual_cost), "devices": " ".join(result.design.order)}
            | {"seconds": round(time.process_time() - started, 1)}
        )
        print(rows[-1], flush=True)
        return result.evaluations

    for case in cases or CASES:
        space = gym.make("MES/StructureSearch-v0", case=case).unwrapped._problem.space  # type: ignore[attr-defined]
        run(case, "exact"), run(case, "fixed")
        run(case, "fixed", label="everything", structure=space.cascade(space.technologies))
        for seed in range(5):
            solves = run(case, "reinforce", seed)
            (
                run(case, "ga", seed, solves=solves, patience=50),
                run(case, "random", seed, solves=solves),
            )
        if case == "school":  # the raw space takes ten times as long
            run(case, "reinforce", 0, "reinforce, raw space", domain_knowledge=False)
    table = pd.DataFrame(rows)
    optimum = table[table["method"] == "exact"].set_index("case")["annual_cost"]
    over = 100 * (table["annual_cost"] / table["case"].map(optimum) - 1)
    table.insert(4, "over_optimum_percent", over.round(3))
    if (path := RESULTS / "structure.csv").exists():
        table = pd.concat([pd.read_csv(path).query("case not in @table.case"), table])
    table.to_csv(path, index=False)


def single_structure() -> None:
    """The one structure that is nearest to the optimum on average over the test sites.

    Every selection is tried in an order that restricts nothing. Most are ruled out by a bound: the
    cost with the minor devices free of fixed costs and minimum sizes, plus those fixed costs.
    """
    env: Any = gym.make("MES/StructureSearch-v0", case="random", split="test")
    problem, config, hubs, loose, optima = env._problem, env.config, [], [], []
    for site in range(env.num_episodes):
        own = problem.hub(site)
        free = {
            f"technologies.{n}.{field}": 0 for n in MINOR for field in ("fixed_cost", "min_size")
        }
        hubs.append(Hub(own.config, own.days))
        loose.append(Hub(own.config._with(free), own.days))
        optima.append(-problem.reference(site).profit)
    fixed = {n: config.annuity(t) * t.fixed_cost for n, t in config.technologies.items()}
    major = [name for name in config.candidates if name not in MINOR]
    usual = problem.space.decode(problem.reference(0).actions)
    best = (
        usual,
        float(np.mean([h.solve(usual).annual_cost / o for h, o in zip(hubs, optima, strict=True)])),
    )

    def raced(models: list[Hub], names: list[str], bounds: np.ndarray) -> np.ndarray:
        """Cost over the optimum on each site, left at its bound once the mean cannot win."""
        ratios = bounds.copy()
        for site, hub in enumerate(models):
            if ratios.mean() < best[1]:
                design = hub.solve(problem.space.cascade(names))
                ratio = design.annual_cost / optima[site] if design.feasible else np.inf
                ratios[site] = ratio
        return ratios

    for bits in product((True, False), repeat=len(major)):
        core = [name for name, bit in zip(major, bits, strict=True) if bit]
        bounds = raced(loose, [*core, *MINOR], np.ones(len(hubs)))
        for minor in (c for count in range(5) for c in combinations(MINOR, count)):
            solved = bounds != 1
            least = np.where(solved, bounds + sum(fixed[n] for n in minor) / np.array(optima), 1)
            if (mean := raced(hubs, [*core, *minor], least.clip(min=1)).mean()) < best[1]:
                best = problem.space.cascade([*core, *minor]), mean
    print(f"{' '.join(best[0])}: {100 * (best[1] - 1):.2f} % over the optimum")


def trained(folders: list[str]) -> None:
    """The same figure for trained policies."""
    for folder in folders:
        run = mes_agents.load(folder)
        result = mes_envs.evaluate(run.policy(), run.make_env("test"))
        over = result.episodes["profit"] / result.episodes["reference_profit"] - 1
        print(f"{folder}: {100 * over.mean():.2f} % over the optimum, score {result.score:.3f}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("what", choices=("methods", "single", "trained"))
    parser.add_argument("names", nargs="*", help="cases to measure again, or folders of runs")
    arguments = parser.parse_args()
    if arguments.what == "single":
        single_structure()
    else:
        {"methods": methods, "trained": trained}[arguments.what](arguments.names)


if __name__ == "__main__":
    main()
