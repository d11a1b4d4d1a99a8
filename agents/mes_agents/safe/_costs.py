"""Costs on their way from `info` to the logs and the replay buffer."""

from collections import deque
from typing import Any

import numpy as np
from stable_baselines3.common.buffers import ReplayBuffer
from stable_baselines3.common.off_policy_algorithm import OffPolicyAlgorithm
from stable_baselines3.common.type_aliases import ReplayBufferSamples
from stable_baselines3.common.vec_env import VecNormalize


def costs_in(infos: list[dict[str, Any]]) -> np.ndarray:
    """Each environment's cost of the step."""
    try:
        return np.array([info["cost"] for info in infos], dtype=float)
    except KeyError:
        raise ValueError(
            "This agent needs info['cost'] at every step, and the environment gives none. "
            "Add it with a wrapper, or use an unconstrained agent."
        ) from None


class CostTracking(OffPolicyAlgorithm):
    """Sums the cost of each episode, and logs the mean of the latest."""

    _measured = slice(None)  # the environments whose episodes count

    def _setup_learn(self, *args: Any, **kwargs: Any) -> Any:
        observations = self._last_obs
        result = super()._setup_learn(*args, **kwargs)
        if self._last_obs is not observations:  # the environments were reset
            self._running_costs = np.zeros(self.n_envs)
            self._episode_costs: deque[float] = deque(maxlen=max(2 * self.n_envs, 16))
        return result

    def _update_info_buffer(self, infos: list[dict[str, Any]], dones: Any = None) -> None:
        super()._update_info_buffer(infos, dones)
        self._running_costs += costs_in(infos)
        if dones[self._measured].any():
            ended = self._running_costs[self._measured][dones[self._measured]]
            self._episode_costs.extend(ended.tolist())
            self.logger.record("rollout/ep_cost_mean", np.mean(self._episode_costs))
        self._running_costs[dones] = 0.0


class CostReplayBuffer(ReplayBuffer):
    """A sample's `rewards` have two columns: the reward and the cost."""

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self.costs = np.zeros_like(self.rewards)

    def add(self, *transition: Any) -> None:
        self.costs[self.pos] = costs_in(transition[-1])
        super().add(*transition)

    def _get_samples(
        self, batch_inds: np.ndarray, env: VecNormalize | None = None
    ) -> ReplayBufferSamples:
        # Stable-Baselines3 seeds and samples by NumPy's global generator.
        at = batch_inds, np.random.randint(self.n_envs, size=len(batch_inds))  # noqa: NPY002
        rewards = self._normalize_reward(self.rewards[at][:, None], env)
        arrays = (
            self._normalize_obs(self.observations[at], env),
            self.actions[at],
            self._normalize_obs(self.next_observations[at], env),
            (self.dones[at] * (1 - self.timeouts[at]))[:, None],  # a time limit is no ending
            np.column_stack([rewards, self.costs[at]]),
        )
        return ReplayBufferSamples(*(self.to_torch(array) for array in arrays))  # type: ignore[arg-type]
