"""Scoring a policy on every episode of a split, between the naive policy and the reference."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, cast

import gymnasium as gym
import numpy as np
import pandas as pd

from mes_envs._core.env import ProblemEnv
from mes_envs._registry import entry_of

__all__ = ["Evaluation", "evaluate"]


@dataclass(frozen=True, eq=False)
class Evaluation:
    """Means over the episodes of a split. `episodes` has a row for each.

    `score` is (profit - naive) / (reference - naive): 0 for the naive policy and 1 for the
    reference. It is NaN where the two earn the same, since there is then nothing to gain.
    """

    profit: float
    cost: float
    score: float
    feasible: bool
    reference_profit: float
    naive_profit: float
    certified: bool
    planner_version: int
    episodes: pd.DataFrame = field(repr=False)


def evaluate(policy: Any, env: gym.Env, seed: int = 0) -> Evaluation:
    """Play every episode of the environment's split once. The environment may be wrapped.

    A policy is `policy(obs) -> action`. Its `reset()`, if any, is called after each of the
    environment's, and it gets `action_masks=` if it accepts that and the environment has masks.
    A Stable-Baselines3 model is run deterministically, with its state and masks.
    """
    entry_of(env)  # refuses anything else
    core = cast(ProblemEnv, env.unwrapped)
    rows = []
    for episode in range(core.num_episodes):
        row = _play(policy, env, episode, seed)
        best, naive_plan = core.reference(), core.naive()
        row |= {"reference_profit": best.profit, "reference_cost": best.cost}
        row |= {"naive_profit": naive_plan.profit, "naive_cost": naive_plan.cost}
        rows.append(row | {"certified": best.certified})
    table = pd.DataFrame(rows).rename_axis("episode")
    profit, cost, reference, naive = (
        float(table[name].mean()) for name in ("profit", "cost", "reference_profit", "naive_profit")
    )
    room = reference - naive
    return Evaluation(
        profit=profit,
        cost=cost,
        score=(profit - naive) / room if abs(room) > 1e-6 * abs(naive) else float("nan"),
        feasible=cost <= core.budget,
        reference_profit=reference,
        naive_profit=naive,
        certified=bool(table["certified"].all()),
        planner_version=core._problem.planner_version,
        episodes=table,
    )


def _mean_play(policy: Any, env: gym.Env) -> tuple[float, float]:
    """The mean profit and cost over a split, with no reference to solve."""
    rows = [_play(policy, env, e, 0) for e in range(env.get_wrapper_attr("num_episodes"))]
    return float(np.mean([r["profit"] for r in rows])), float(np.mean([r["cost"] for r in rows]))


def _start(env: gym.Env, episode: int, seed: int) -> Any:
    """Reset to an episode, with draws that depend on its index and the seed alone."""
    episode_seed = int(np.random.SeedSequence([seed, episode]).generate_state(1)[0])
    return env.reset(seed=episode_seed, options={"episode": episode})[0]


def _play(policy: Any, env: gym.Env, episode: int, seed: int) -> dict[str, Any]:
    """Play one episode."""
    observation = _start(env, episode, seed)
    row = {"time": env.get_wrapper_attr("time")} if env.has_wrapper_attr("time") else {}
    row |= {"profit": 0.0, "cost": 0.0}
    act = _actor(policy, env)
    terminated = False
    while not terminated:
        # Under SafetyStep, the cost comes after the reward.
        observation, *_, terminated, truncated, info = env.step(act(observation))
        if truncated and not terminated:
            raise ValueError("A wrapper cut the episode short, so it has no score. Remove it.")
        row["profit"] += info["profit"]
        row["cost"] += info["cost"]
    return row


def _actor(policy: Any, env: gym.Env) -> Callable[[Any], Any]:
    """The policy as a function of the observation, ready for a new episode."""
    is_model = hasattr(policy, "predict") and hasattr(policy, "action_space")
    if not is_model and not callable(policy):
        raise ValueError(
            "A policy must be callable as policy(obs), or a Stable-Baselines3 model, "
            f"not a {type(policy).__name__}."
        )
    if hasattr(policy, "reset"):
        policy.reset()
    call = policy.predict if is_model else policy
    masked = env.has_wrapper_attr("action_masks") and _accepts(call, "action_masks")
    state, first = None, True

    def act(observation: Any) -> Any:
        nonlocal state, first
        extra = {"action_masks": env.get_wrapper_attr("action_masks")()} if masked else {}
        if not is_model:
            return call(observation, **extra)
        action, state = call(
            observation, state=state, episode_start=np.array([first]), deterministic=True, **extra
        )
        first = False
        return action

    return act


def _accepts(function: Callable[..., Any], name: str) -> bool:
    parameters = inspect.signature(function).parameters.values()
    return any(p.name == name or p.kind is p.VAR_KEYWORD for p in parameters)
