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
from mes_agents._registry import untrained
from mes_agents.experiments._settings import route
from mes_envs._registry import find

ROOT = Path(__file__).parents[1]


def measure(env_name: str, agent: str, seed: str, settings: dict, runs: Path) -> dict:
    """One row: a baseline on the default test days. An agent with a seed is trained first."""
    label = " ".join([agent, *(f"{key}={value}" for key, value in settings.items())])
    minutes = 0.0
    if seed:
        out = runs / f"{env_name}-{label.replace(' ', '-')}-seed{seed}"
        began = time.process_time()
        run = mes_agents.train(
            env_name, agent, seed=int(seed), settings=settings, out=out, resume=out.exists()
        )
        minutes = _minutes_spent(out, time.process_time() - began)
        env, policy = run.make_env("test"), run.policy()
    else:
        tunable = untrained(agent, env_name).Options.model_fields
        arguments, tuned = route(settings, find(env_name), tunable)
        env = gym.make(find(env_name).id, split="test", **arguments)
        policy = mes_agents.make(agent, env, settings=tuned)
    result = mes_envs.evaluate(policy, env)
    names = ("profit", "cost", "score", "reference_profit", "naive_profit")
    row = {
        "agent": label,
        "seed": seed,
        **{name: round(getattr(result, name), 4) for name in names},
    }
    return row | {"planner_version": result.planner_version, "minutes": round(minutes, 1)}


def _minutes_spent(run: Path, seconds: float) -> float:
    """Processor time, summed over the times that the run was started."""
    ledger = run / "processor_seconds.txt"
    with ledger.open("a") as file:
        print(seconds, file=file)
    return sum(map(float, ledger.read_text().split())) / 60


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
