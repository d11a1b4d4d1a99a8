"""Plain TD3 on the reward less a fixed penalty on the cost."""

from typing import Any

import numpy as np
from stable_baselines3 import TD3

from mes_agents.safe._costs import CostTracking, costs_in


class TD3Penalty(CostTracking, TD3):
    """It takes TD3's arguments, and `penalty`: money for each unit of cost, as in the publication.

    Where the environment has no `money_per_reward`, the penalty is in units of reward.
    """

    def __init__(self, policy: Any, env: Any, *, penalty: float = 10.0, **kwargs: Any) -> None:
        if not 0 <= penalty < np.inf:
            raise ValueError(f"penalty must be a finite number of at least 0, not {penalty!r}.")
        super().__init__(policy, env, **kwargs)
        self.multiplier = penalty
        if self.env is not None and self.env.has_attr("money_per_reward"):
            self.multiplier /= self.env.get_attr("money_per_reward", 0)[0]

    def _store_transition(self, *step: Any) -> None:
        buffer, action, observation, reward, dones, infos = step
        row = buffer.pos
        super()._store_transition(buffer, action, observation, reward, dones, infos)
        # In the buffer, because under VecNormalize the base class ignores the reward given to it.
        buffer.rewards[row] -= self.multiplier * costs_in(infos)
        self.logger.record("train/multiplier", self.multiplier)
