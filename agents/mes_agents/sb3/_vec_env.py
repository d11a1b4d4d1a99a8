"""A native vector environment behind Stable-Baselines3's own vector interface."""

from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv
from stable_baselines3.common.vec_env import VecEnv
from stable_baselines3.common.vec_env.base_vec_env import VecEnvIndices, VecEnvStepReturn


class NativeVecEnv(VecEnv):
    """Infos carry `profit` and `cost`; a last step adds `terminal_observation` and `episode`."""

    def __init__(self, envs: VectorEnv) -> None:
        if envs.metadata["autoreset_mode"] is not AutoresetMode.SAME_STEP:
            raise ValueError("Stable-Baselines3 needs autoreset_mode='SameStep'.")
        self._envs = envs
        super().__init__(envs.num_envs, envs.single_observation_space, envs.single_action_space)
        self._totals = np.zeros((envs.num_envs, 4))  # reward, length, profit and cost so far

    def reset(self) -> np.ndarray:
        observations, _ = self._envs.reset(seed=list(self._seeds))  # type: ignore[arg-type]
        self._reset_seeds()
        self._totals[:] = 0.0
        return observations

    def step_async(self, actions: np.ndarray) -> None:
        self._actions = actions

    def step_wait(self) -> VecEnvStepReturn:
        observations, rewards, dones, _, batch = self._envs.step(self._actions)
        final = batch.get("final_info", batch)
        profits, costs = (np.where(dones, final[key], batch[key]) for key in ("profit", "cost"))
        self._totals += np.column_stack([rewards, np.ones(self.num_envs), profits, costs])
        infos = [
            {"profit": profit, "cost": cost, "TimeLimit.truncated": False}
            for profit, cost in zip(profits.tolist(), costs.tolist(), strict=True)
        ]
        for slot in np.flatnonzero(dones):
            infos[slot]["terminal_observation"] = batch["final_obs"][slot]
            totals = self._totals[slot].tolist()
            infos[slot]["episode"] = dict(zip(("r", "l", "profit", "cost"), totals, strict=True))
            self._totals[slot] = 0.0
        return observations, rewards.astype(np.float32), dones, infos

    def close(self) -> None:
        self._envs.close()

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        return [getattr(self._envs, attr_name) for _ in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        raise AttributeError("A native batch has no separate environments to set attributes on.")

    def env_method(self, method_name: str, *args: Any, **kwargs: Any) -> list[Any]:
        raise AttributeError("A native batch has no separate environments to call methods on.")

    def env_is_wrapped(
        self, wrapper_class: type[gym.Wrapper], indices: VecEnvIndices = None
    ) -> list[bool]:
        return [False for _ in self._get_indices(indices)]
