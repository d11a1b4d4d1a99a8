"""Train and score baselines for docs/results.md. It skips finished runs and resumes broken ones.

python scripts/measure_baselines.py bies rule mpc sac:0 sac:1
"""

import argparse
import csv
import json
import time
from pathlib import Path

import gymnasium as gym
import pandas as pd

import mes_agents
import mes_envs
from mes_envs._registry import find

ROOT = Path(__file__).parents[1]


def measure(env_name: str, agent: str, seed: str, settings: dict, runs: Path) -> dict:
    """One row: a baseline on the default test days. An agent with a seed is trained first."""
    label = " ".join([agent, *(f"{key}={value}" for key, value in settings.items())])
    env, minutes = gym.make(find(env_name).id, split="test"), 0.0
    if seed:
        out = runs / f"{env_name}-{label.replace(' ', '-')}-seed{seed}"
        began = time.process_time()
        run = mes_agents.train(
            env_name, agent, seed=int(seed), settings=settings, out=out, resume=out.exists()
        )
        print(f"{time.process_time() - began:.0f} s of processor time")
        policy = run.policy()
        minutes = pd.read_csv(out / "validation.csv")["seconds"].iloc[-1] / 60
    else:
        policy = mes_agents.make(agent, env, settings=settings)
    result = mes_envs.evaluate(policy, env)
    names = ("profit", "cost", "score", "reference_profit", "naive_profit")
    row = {
        "agent": label,
        "seed": seed,
        **{name: round(getattr(result, name), 4) for name in names},
    }
    return row | {"planner_version": result.planner_version, "minutes": round(minutes, 1)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("env")
    parser.add_argument("jobs", nargs="+", metavar="AGENT[:SEED[:SETTINGS_AS_JSON]]")
    parser.add_argument("--runs", type=Path, default=ROOT / "runs" / "baselines")
    parser.add_argument("--tables", type=Path, default=ROOT / "docs" / "results")
    arguments = parser.parse_args()
    table = arguments.tables / f"{arguments.env}.csv"
    for job in arguments.jobs:
        agent, seed, settings = [*job.split(":", 2), "", ""][:3]
        row = measure(arguments.env, agent, seed, json.loads(settings or "{}"), arguments.runs)
        print(row, flush=True)
        rows = list(csv.DictReader(table.read_text().splitlines())) if table.exists() else []
        rows = [old for old in rows if (old["agent"], old["seed"]) != (row["agent"], seed)] + [row]
        pd.DataFrame(rows).sort_values(["agent", "seed"]).to_csv(table, index=False)


if __name__ == "__main__":
    main()
