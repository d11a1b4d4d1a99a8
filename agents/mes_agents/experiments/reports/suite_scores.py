"""From the rows of `suite_scores` to a method's score on each task and on the whole suite."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from mes_agents.experiments.reports.statistics import stratified_interval
from mes_agents.experiments.suites.definition import Suite

FLOOR = -1.0


def counted(rows: pd.DataFrame) -> pd.Series:
    """Each run's score as it counts: at least -1, and -1 if the run is over its budget."""
    return rows["score"].astype(float).clip(lower=FLOOR).where(rows["feasible"].astype(bool), FLOOR)


def by_task(rows: pd.DataFrame, order: Sequence[str]) -> pd.DataFrame:
    """One method's mean on each of its tasks, with the 95 % interval over seeds."""
    rows = rows.reindex(columns=rows.columns.union(["steps", "seconds"]))
    tasks = {}
    for task in (name for name in order if name in set(rows["task"])):
        runs = rows[rows["task"] == task]
        scores = counted(runs).to_numpy()
        low, high = stratified_interval([scores[None]])
        tasks[task] = {
            "score": scores.mean(),
            "low": low,
            "high": high,
            "raw_score": runs["score"].astype(float).mean(),
            "seeds": len(runs),
            "feasible_seeds": int(runs["feasible"].sum()),
            "agent": runs["agent"].iloc[0],
            "steps": runs["steps"].astype(float).mean(),
            "seconds": runs["seconds"].astype(float).mean(),
        }
    return pd.DataFrame.from_dict(tasks, orient="index").rename_axis("task")


def overall(rows: pd.DataFrame, suite: Suite | None) -> dict[str, float]:
    """One method's mean over the tasks, and its intervals. All are NaN unless it ran every task.

    Args:
        rows: The method's.
        suite: None for a version of which this release has no list of tasks.

    Returns:
        `score`; `low` and `high` over seeds and tasks; `seeds_low` and `seeds_high` over seeds.
    """
    names = ("score", "low", "high", "seeds_low", "seeds_high")
    if suite is None or set(rows["task"]) != set(suite.tasks):
        return dict.fromkeys(names, np.nan)
    rows = rows.assign(counted=counted(rows)).sort_values("seed")
    strata: dict[tuple[object, ...], list[np.ndarray]] = {}  # tasks that share their policies
    for name, task in suite.tasks.items():
        runs = rows[rows["task"] == name]
        strata.setdefault((task.policy_of, *runs["seed"]), []).append(runs["counted"].to_numpy())
    scores = [np.array(stratum) for stratum in strata.values()]
    mean = float(np.concatenate([stratum.mean(axis=1) for stratum in scores]).mean())
    figures = mean, *stratified_interval(scores, over_tasks=True), *stratified_interval(scores)
    return dict(zip(names, figures, strict=True))
