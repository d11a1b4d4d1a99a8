"""Potential-based reward shaping (Ng, Harada and Russell, ICML 1999)."""

from collections.abc import Callable

import numpy as np
from stable_baselines3.common.vec_env import VecEnv, VecEnvWrapper
from stable_baselines3.common.vec_env.base_vec_env import VecEnvStepReturn


class PotentialShaping(VecEnvWrapper):
    """Adds the change in a potential to each reward, which leaves the best policy as it is.

    With stored energy's worth as the potential, charging is credited when it happens. Otherwise a
    critic must find a thin margin as the difference of a large cost now and a large gain later.
    """

    def __init__(
        self, envs: VecEnv, potential: Callable[[np.ndarray], np.ndarray], gamma: float
    ) -> None:
        super().__init__(envs)
        self._potential, self._gamma = potential, gamma

    def reset(self) -> np.ndarray:
        observations = np.asarray(self.venv.reset())
        self._before = self._potential(observations)
        return observations

    def step_wait(self) -> VecEnvStepReturn:
        observations, rewards, dones, infos = self.venv.step_wait()
        now = self._potential(np.asarray(observations))  # after a last step, of the next episode
        shaped = rewards + self._gamma * now * ~dones - self._before
        self._before = now
        return observations, shaped.astype(np.float32), dones, infos
