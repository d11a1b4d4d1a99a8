"""Measure the capacity-planning methods, for docs/capacity.md. Seconds are processor time.

Random search gets as many evaluations as the published method took with the same seed.
"""

import argparse
import resource
import time
from pathlib import Path
from typing import Any

import pandas as pd

import mes_agents
from mes_agents.designing._front import hypervolume_share

RESULTS = Path(__file__).parents[1] / "docs" / "results" / "capacity.csv"
PUBLISHED = {"microgrid": "ga-pso", "district": "ga", "region": "qea"}


def measure(case: str, seeds: int) -> None:
    """Replace the case's rows in the table."""
    rows: list[dict[str, Any]] = []
    answers: list[mes_agents.DesignResult] = []

    def run(method: str, seed: int = 0, **settings: Any) -> int:
        started = time.process_time()
        answers.append(result := mes_agents.design(case, method, seed=seed, settings=settings))
        row = {"case": case, "method": method, "seed": seed, "evaluations": result.evaluations}
        row["seconds"] = round(time.process_time() - started, 1)
        row["peak_mb"] = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss // 1024  # on Linux
        if case == "region":
            share = hypervolume_share(result.tables["front"], answers[0].tables["front"])
            error = result.details.get("chance_network_error", {}).get("largest", float("nan"))
            row |= {"hypervolume_percent": round(100 * share, 1), "chance_error": round(error, 4)}
        else:
            over = result.annual_cost / answers[0].annual_cost - 1
            row["over_exact_percent"] = round(100 * over, 4) + 0.0
        rows.append(row)
        print(row, flush=True)
        others = [pd.read_csv(RESULTS).query(f"case != '{case}'")] if RESULTS.exists() else []
        pd.concat([*others, pd.DataFrame(rows)]).to_csv(RESULTS, index=False)
        return result.evaluations

    run("exact")
    for seed in range(seeds):
        evaluations = run(PUBLISHED[case], seed)
        run("random", seed, evaluations=evaluations)
    if case == "region":
        run("nsga2", seeds - 1, evaluations=evaluations)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=list(PUBLISHED))
    parser.add_argument("--seeds", type=int, default=5)
    arguments = parser.parse_args()
    for case in arguments.cases:
        measure(case, arguments.seeds)


if __name__ == "__main__":
    main()
