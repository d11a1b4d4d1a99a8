"""The tables of docs/constrained.md: the tuning, the choice of the margin, and the defaults."""

from pathlib import Path

import numpy as np
import pandas as pd

from mes_agents.experiments.reports.content import number
from mes_agents.experiments.reports.sources import Results
from mes_agents.safe.learners import L_SAC, PD_TD3, S_DDPG

TUNING = Path(__file__).parents[3] / "docs" / "results" / "constrained"
_LEARNERS = {"pd-td3": PD_TD3, "l-sac": L_SAC, "s-ddpg": S_DDPG}
_BUDGET, _TRIALS_MARGIN, _MARGINS = 10.0, 0.1, (0.05, 0.1, 0.15, 0.2)
_WEEKS = 7  # in a held-out split
_SHOWN = """steps num_envs gradient_steps net_arch batch_size learning_rate critic_learning_rate
    gamma tau action_noise final_action_noise target_entropy final_target_entropy remixes
    multiplier_rule multiplier_rate budget_margin cost_critics prefer_last"""


def tables(results: Results) -> dict[str, pd.DataFrame]:
    """By name, with their cells as text."""
    return {
        "constrained-trials": _trials(pd.read_csv(TUNING / "trials.csv")),
        "constrained-margin": _margins(pd.read_csv(TUNING / "weeks.csv")),
        "constrained-settings": _settings(),
        "constrained-seeds": _seeds(results),
    }


def _trials(trials: pd.DataFrame) -> pd.DataFrame:
    values = trials["value"].map(lambda value: number(value, 0))
    cells = trials.assign(cell=values.mask(trials["kept"], "**" + values + "**"))
    table = cells.pivot(index="trial", columns="agent", values="cell")
    table = table.loc[trials["trial"].unique(), list(_LEARNERS)]
    return table.rename(columns="`{}`".format).reset_index(names="Trial")


def sampled_costs(weekly: np.ndarray, draws: int = 100_000) -> np.ndarray:
    """The mean costs of random sets of weeks that cover the year, as a held-out split does.

    Args:
        weekly: Each week's mean cost, in the order of the year.
        draws: The number of sets. Each has one week from each seventh of the year.
    """
    rng = np.random.default_rng(0)
    return np.mean([rng.choice(part, draws) for part in np.array_split(weekly, _WEEKS)], axis=0)


def _margins(weeks: pd.DataFrame) -> pd.DataFrame:
    """At another margin, costs are taken to scale with the target."""
    rows = []
    for agent in _LEARNERS:
        own = weeks[weeks["agent"] == agent].sort_values("week")
        means, costs = own.groupby("split")["cost"].mean(), sampled_costs(own["cost"].to_numpy())
        row = {
            "Learner": f"`{agent}`",
            "Training weeks": number(means["train"], 2),
            "Validation weeks": number(means["val"], 2),
            "Single weeks": f"{own['cost'].min():.1f} to {own['cost'].max():.1f}",
        }
        for margin in _MARGINS:
            scaled = costs * (1 - margin) / (1 - _TRIALS_MARGIN)
            row[f"Margin {margin}"] = f"{100 * np.mean(scaled <= _BUDGET):.0f} %"
        rows.append(row)
    return pd.DataFrame(rows)


def _settings() -> pd.DataFrame:
    options = {f"`{name}`": learner.options({}, "ices") for name, learner in _LEARNERS.items()}
    options["`pd-td3`, `preset=paper`"] = PD_TD3.options({"preset": "paper"}, "ices")
    values = {name: each.model_dump(mode="json") for name, each in options.items()}
    return pd.DataFrame(
        {"Setting": f"`{key}`", **{name: _spelt(own.get(key, "")) for name, own in values.items()}}
        for key in _SHOWN.split()
    )


def _spelt(value: object) -> str:
    if isinstance(value, bool):
        return str(value).lower()
    return f"{value:,g}" if isinstance(value, int | float) else str(value)


def _seeds(results: Results) -> pd.DataFrame:
    """The runs with the defaults on the default community."""
    problems = results.tables["problems"].query("env == 'ices'")
    usual = problems["problem"][problems["changes"].fillna("") == ""]
    runs = results.tables["runs"][results.tables["runs"]["problem"].isin(usual)]
    rows = []
    for agent in (*_LEARNERS, "fast-ppo"):
        own = runs[runs["label"] == agent]
        rows.append(
            {
                "Learner": f"`{agent}`",
                "Seeds within the budget": f"{(own['cost'] <= _BUDGET).sum()} of {len(own)}",
                "Test cost": f"{own['cost'].min():.2f} to {own['cost'].max():.2f}",
                "Validation cost": "{:.2f} to {:.2f}".format(
                    *own["validation_cost"].agg(["min", "max"])
                ),
            }
        )
    return pd.DataFrame(rows)
