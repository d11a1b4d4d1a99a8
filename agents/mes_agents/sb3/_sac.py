"""Stable-Baselines3's SAC with its gradients written out. A test holds the two to equal updates."""

import math
from typing import Any

import stable_baselines3 as sb3
import torch
from stable_baselines3.common.type_aliases import ReplayBufferSamples
from stable_baselines3.sac.policies import LOG_STD_MAX, LOG_STD_MIN
from torch import Tensor

from mes_agents.sb3._chain import AdamStep, Chain, through_relu
from mes_agents.sb3._quick import Quick, Update

_EPSILON = 1e-6  # Stable-Baselines3's, under the logarithm of tanh's slope


class SACUpdate(Update):
    """One step of the entropy coefficient, the critics, the actor and the targets."""

    def __init__(self, model: Any) -> None:
        super().__init__(model)
        self._body = Chain(model.actor.latent_pi)
        self._heads = model.actor.mu, model.actor.log_std
        model.ent_coef_optimizer.param_groups[0]["fused"] = True
        self._step_temperature = AdamStep(model.ent_coef_optimizer)

    def __call__(self, batch: ReplayBufferSamples) -> dict[str, Tensor]:
        model, size = self._model, len(batch.rewards)
        now, then = slice(size), slice(size, None)

        body = self._body.forward(torch.cat([batch.observations, batch.next_observations]))
        mean, raw_log_std = (head.forward(body[-1].relu_()) for head in self._heads)
        log_std = raw_log_std.clamp(LOG_STD_MIN, LOG_STD_MAX)
        noise = torch.cat([torch.randn_like(batch.actions), torch.randn_like(batch.actions)])
        offset = noise * log_std.exp()
        actions = (mean + offset).tanh_()
        squash = 1 - actions * actions
        density = noise * noise / 2 + log_std + (squash + _EPSILON).log() + math.log(math.tau) / 2
        log_prob = -density.sum(dim=1, keepdim=True)

        temperature = model.log_ent_coef.exp().item()
        model.log_ent_coef.grad = -(log_prob[now].mean(dim=0) + float(model.target_entropy))
        self._step_temperature()

        error = self._learn_critics(batch, actions[then], temperature * log_prob[then], gain=1)

        # The actor lowers the mean of (temperature * log_prob - the critics' value).
        slope = temperature / size * 2 * actions[now] / (squash[now] + _EPSILON)
        self._subtract_value(slope, torch.cat([batch.observations, actions[now]], dim=1))
        of_mean = slope * squash[now]
        of_log_std = (of_mean * offset[now] - temperature / size) * (log_std == raw_log_std)[now]
        self._learn_actor([values[now] for values in body], of_mean, of_log_std)

        self._follow()
        return {"ent_coef": model.log_ent_coef.exp(), "critic_loss": error.square().mean()}

    def _subtract_value(self, slope: Tensor, proposed: Tensor) -> None:
        """Take the slope of the lesser critic's mean off the slope in the actions."""
        size, actions = slope.shape
        first, second = (critic.forward(proposed) for critic in self._critics)
        share = (first[-1] <= second[-1]) / size
        slope -= self._critics[0].input_slope(first, share, actions)
        slope -= self._critics[1].input_slope(second, 1 / size - share, actions)

    def _learn_actor(self, body: list[Tensor], *slopes: Tensor) -> None:
        of_body = torch.zeros_like(body[-1])
        for head, slope in zip(self._heads, slopes, strict=True):
            head.weight.grad, head.bias.grad = slope.T @ body[-1], slope.sum(dim=0)
            of_body.addmm_(slope, head.weight)
        self._body.learn(body, through_relu(of_body, body[-1]))
        self._step_actor()


class QuickSAC(Quick, sb3.SAC):
    """It takes SAC's arguments, and learns its entropy coefficient."""

    update_class = SACUpdate
