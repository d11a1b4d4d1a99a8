"""A native vector environment behind Stable-Baselines3's own vector interface."""

from collections.abc import Sequence
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv
from stable_baselines3.common.vec_env import VecEnv
from stable_baselines3.common.vec_env.base_vec_env import VecEnvIndices, VecEnvStepReturn

_Infos = list[dict[str, Any]]


class NativeVecEnv(VecEnv):
    """`gym.make_vec(id, num_envs, autoreset_mode="SameStep")` as a Stable-Baselines3 `VecEnv`.

    Each info has the step's `profit` and `cost`. An episode's last adds `terminal_observation`, and
    `episode` with the totals `r`, `l`, `profit` and `cost`. `get_attr` reads the batch's
    attributes, such as `budget`, and `set_options` takes `episode`.
    """

    def __init__(self, envs: VectorEnv) -> None:
        mode = envs.metadata.get("autoreset_mode") if isinstance(envs, VectorEnv) else None
        if mode is not AutoresetMode.SAME_STEP or not hasattr(envs.unwrapped, "budget"):
            raise ValueError(
                "NativeVecEnv needs a native vector environment that resets in the same step, as "
                f"from gym.make_vec('MES/BIES-v0', 8, autoreset_mode='SameStep'), not {envs!r}. "
                "For the design problems, which have none, use Stable-Baselines3's make_vec_env."
            )
        self._envs = envs
        super().__init__(envs.num_envs, envs.single_observation_space, envs.single_action_space)
        self.metadata["render_fps"] = envs.metadata["render_fps"]
        self._totals = np.zeros((4, envs.num_envs))  # reward, length, profit and cost so far

    def reset(self) -> np.ndarray:
        first = self._options[0]
        if any(options.keys() != first.keys() for options in self._options):
            raise ValueError("Give set_options the same keys for every environment.")
        options = {name: [own[name] for own in self._options] for name in first}
        observations, batch = self._envs.reset(seed=list(self._seeds), options=options)  # type: ignore[arg-type]
        self.reset_infos = [{"episode_index": index} for index in batch["episode_index"].tolist()]
        self._reset_seeds()
        self._reset_options()
        self._totals[:] = 0.0
        return observations

    def step_async(self, actions: np.ndarray) -> None:
        self._actions = actions

    def step_wait(self) -> VecEnvStepReturn:
        observations, rewards, dones, _, batch = self._envs.step(self._actions)
        profits, costs, final = batch["profit"], batch["cost"], batch.get("final_info")
        if final is not None:
            profits = np.where(dones, final["profit"], profits)
            costs = np.where(dones, final["cost"], costs)
        totals = self._totals
        totals[0] += rewards
        totals[1] += 1.0
        totals[2] += profits
        totals[3] += costs
        infos = [  # no episode has a time limit: its end is part of the problem
            {"profit": profit, "cost": cost, "TimeLimit.truncated": False}
            for profit, cost in zip(profits.tolist(), costs.tolist())  # noqa: B905 (slow here)
        ]
        if final is not None:
            self._end_episodes(np.flatnonzero(dones), batch, infos)
        return observations, rewards.astype(np.float32), dones, infos

    def _end_episodes(self, slots: np.ndarray, batch: dict[str, Any], infos: _Infos) -> None:
        last, following = batch["final_obs"], batch["episode_index"].tolist()
        totals = self._totals[:, slots].tolist()
        for slot, reward, length, profit, cost in zip(slots.tolist(), *totals, strict=True):
            infos[slot]["terminal_observation"] = last[slot]
            infos[slot]["episode"] = {"r": reward, "l": int(length), "profit": profit, "cost": cost}
            self.reset_infos[slot] = {"episode_index": following[slot]}
        self._totals[:, slots] = 0.0

    def close(self) -> None:
        self._envs.close()

    def get_images(self) -> Sequence[np.ndarray | None]:
        if self.render_mode != "rgb_array":
            raise ValueError("For pictures, pass render_mode='rgb_array' to gym.make_vec.")
        return self._envs.render() or ()  # type: ignore[return-value]

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        owner = self._envs if hasattr(self._envs, attr_name) else self._envs.unwrapped
        return [getattr(owner, attr_name) for _ in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        raise AttributeError("A native batch has no separate environments to set attributes on.")

    def env_method(self, method_name: str, *args: Any, **kwargs: Any) -> list[Any]:
        raise AttributeError("A native batch has no separate environments to call methods on.")

    def env_is_wrapped(
        self, wrapper_class: type[gym.Wrapper], indices: VecEnvIndices = None
    ) -> list[bool]:
        return [False for _ in self._get_indices(indices)]
