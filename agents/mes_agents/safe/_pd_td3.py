"""Primal-dual TD3 (Hu, PhD thesis, Hong Kong Polytechnic University, 2025, chapter 4)."""

from typing import Any, ClassVar

import torch
from stable_baselines3 import TD3

from mes_agents.safe._critics import ConstrainedTD3Policy
from mes_agents.safe._lagrangian import Lagrangian, descend, follow

SATURATED = 1.0001  # just beyond the largest squared action


class PDTD3(Lagrangian, TD3):
    """Twin reward critics and twin cost critics, with delayed primal and dual updates.

    `PDTD3("MlpPolicy", env)` takes TD3's arguments, and:

    - `budget`, by default the environment's;
    - `budget_margin`, `multiplier_rule`, `multiplier_rate`, `initial_multiplier`, `quiet_share`
      and `cost_critics`, which docs/agents.md explains;
    - `saturation_penalty`, which keeps the actor off the ends of its range. The publication has 0.
    """

    policy_aliases: ClassVar[dict[str, Any]] = {"MlpPolicy": ConstrainedTD3Policy}

    def __init__(
        self, policy: Any, env: Any, *, saturation_penalty: float = 0.05, **kwargs: Any
    ) -> None:
        self.saturation_penalty = saturation_penalty
        super().__init__(policy, env, **kwargs)

    def train(self, gradient_steps: int, batch_size: int = 100) -> None:
        self._update_learning_rate([self.actor.optimizer, self.critic.optimizer])
        for _ in range(gradient_steps):
            self._n_updates += 1
            batch = self._sample(batch_size)
            with torch.no_grad():
                noise = self.target_policy_noise * torch.randn_like(batch.actions)
                noise = noise.clamp(-self.target_noise_clip, self.target_noise_clip)
                next_actions = (self.actor_target(batch.next_observations) + noise).clamp(-1, 1)
                reward, cost = self._joined(
                    self.critic_target(batch.next_observations, next_actions)
                )
            self._update_critics(batch, reward, cost)

            if self._n_updates % self.policy_delay == 0:
                actions = self.actor(batch.observations)
                values = self.critic(batch.observations, actions, 1)[0]
                loss = -(values[0] - self.multiplier * values[1]).mean()
                # At the ends of its tanh, an actor has no gradient left to come back by.
                saturation = -torch.log(SATURATED - actions.square()).mean()
                loss = loss + self.saturation_penalty * saturation
                descend(self.actor.optimizer, loss)
                self._update_multiplier(cost)
                follow(self.critic, self.critic_target, self.tau)
                follow(self.actor, self.actor_target, self.tau)
                self.logger.record("train/actor_loss", loss.item())
        self.logger.record("train/n_updates", self._n_updates, exclude="tensorboard")


class SDDPG(PDTD3):
    """Primal-dual DDPG: one critic of each kind, no delay, and no smoothing of the target."""

    def __init__(self, policy: Any, env: Any, **kwargs: Any) -> None:
        kwargs["policy_kwargs"] = {"n_critics": 1, **(kwargs.get("policy_kwargs") or {})}
        super().__init__(policy, env, policy_delay=1, target_policy_noise=0.0, **kwargs)
