"""Stable-Baselines3's TD3 and DDPG with their gradients written out. A test holds them equal."""

from typing import Any

import stable_baselines3 as sb3
import torch
from stable_baselines3.common.type_aliases import ReplayBufferSamples
from torch import Tensor

from mes_agents.sb3._chain import Chain
from mes_agents.sb3._quick import Quick, Update


class TD3Update(Update):
    """One step of the critics and, after the policy's delay, of the actor and the targets."""

    def __init__(self, model: Any) -> None:
        super().__init__(model)
        self._actor, self._actor_target = Chain(model.actor.mu), Chain(model.actor_target.mu)
        self._online += model.actor.parameters()
        self._trailing += model.actor_target.parameters()

    def __call__(self, batch: ReplayBufferSamples) -> dict[str, Tensor]:
        model = self._model
        noise = model.target_policy_noise * torch.randn_like(batch.actions)
        noise.clamp_(-model.target_noise_clip, model.target_noise_clip)
        next_actions = self._actor_target.forward(batch.next_observations)[-1].tanh_()
        error = self._learn_critics(batch, next_actions.add_(noise).clamp_(-1, 1), 0.0, gain=2)

        if model._n_updates % model.policy_delay == 0:
            layers = self._actor.forward(batch.observations)
            actions = layers[-1].tanh_()
            slope = self._action_slope(torch.cat([batch.observations, actions], dim=1), actions)
            self._actor.learn(layers, slope * (1 - actions * actions))
            self._step_actor()
            self._follow()
        return {"critic_loss": error.square().mean()}

    def _action_slope(self, proposed: Tensor, actions: Tensor) -> Tensor:
        """The slope of the actor's loss, which is minus the first critic's mean."""
        values = self._critics[0].forward(proposed)
        slope = torch.full_like(values[-1], -1 / len(actions))
        return self._critics[0].input_slope(values, slope, actions.shape[1])


class QuickTD3(Quick, sb3.TD3):
    """It takes TD3's arguments."""

    update_class = TD3Update


class QuickDDPG(Quick, sb3.DDPG):
    """It takes DDPG's arguments."""

    update_class = TD3Update
