"""Stable-Baselines3's SAC with its gradients written out. A test holds the two to equal updates."""

import math
from typing import Any

import stable_baselines3 as sb3
import torch
from stable_baselines3.common.type_aliases import ReplayBufferSamples
from stable_baselines3.sac.policies import LOG_STD_MAX, LOG_STD_MIN
from torch import Tensor

from mes_agents.sb3._chain import AdamStep, Chain, through_relu

_EPSILON = 1e-6  # Stable-Baselines3's, under the logarithm of tanh's slope


class QuickSAC(sb3.SAC):
    """For the default networks (flat observations, ReLU) and a learnt entropy coefficient."""

    _update: "_Update | None" = None

    def _excluded_save_params(self) -> list[str]:
        return [*super()._excluded_save_params(), "_update"]

    def set_parameters(self, *args: Any, **kwargs: Any) -> None:
        super().set_parameters(*args, **kwargs)
        self._update = None  # it holds the optimisers' old tensors

    @torch.no_grad()
    def train(self, gradient_steps: int, batch_size: int = 64) -> None:
        assert self.ent_coef_optimizer is not None and self.replay_buffer is not None
        optimisers = [self.actor.optimizer, self.critic.optimizer, self.ent_coef_optimizer]
        self._update_learning_rate(optimisers)
        self._update = self._update or _Update(self)
        for _ in range(gradient_steps):
            batch = self.replay_buffer.sample(batch_size, env=self._vec_normalize_env)
            measures = self._update(batch)
        self._n_updates += gradient_steps
        for name, value in measures.items():
            self.logger.record(f"train/{name}", float(value))


class _Update:
    """One step of the entropy coefficient, the critics, the actor and the targets."""

    def __init__(self, model: sb3.SAC) -> None:
        self._model, actor = model, model.actor
        self._body = Chain(actor.latent_pi)
        self._heads: tuple[Any, Any] = actor.mu, actor.log_std
        self._critics = [Chain(net.children()) for net in model.critic.q_networks]
        self._targets = [Chain(net.children()) for net in model.critic_target.q_networks]
        self._step_actor = AdamStep(actor.optimizer)
        self._step_critics = AdamStep(model.critic.optimizer)
        assert model.ent_coef_optimizer is not None
        model.ent_coef_optimizer.param_groups[0]["fused"] = True
        self._step_temperature = AdamStep(model.ent_coef_optimizer)
        self._online = list(model.critic.parameters())
        self._trailing = list(model.critic_target.parameters())

    def __call__(self, batch: ReplayBufferSamples) -> dict[str, Tensor]:
        model, size = self._model, len(batch.rewards)
        assert model.log_ent_coef is not None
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

        following = torch.cat([batch.next_observations, actions[then]], dim=1)
        value = torch.minimum(*(target.forward(following)[-1] for target in self._targets))
        discount = model.gamma if batch.discounts is None else batch.discounts
        wanted = batch.rewards + (1 - batch.dones) * discount * (
            value - temperature * log_prob[then]
        )
        played = torch.cat([batch.observations, batch.actions], dim=1)
        for critic in self._critics:
            values = critic.forward(played)
            error = values[-1] - wanted
            critic.learn(values, error / size)
        self._step_critics()

        # The actor lowers the mean of (temperature * log_prob - the lesser critic).
        proposed = torch.cat([batch.observations, actions[now]], dim=1)
        first, second = (critic.forward(proposed) for critic in self._critics)
        share = (first[-1] <= second[-1]) / size
        slope = temperature / size * 2 * actions[now] / (squash[now] + _EPSILON)
        slope -= self._critics[0].input_slope(first, share, actions.shape[1])
        slope -= self._critics[1].input_slope(second, 1 / size - share, actions.shape[1])
        of_mean = slope * squash[now]
        of_log_std = (of_mean * offset[now] - temperature / size) * (log_std == raw_log_std)[now]
        self._learn_actor([values[now] for values in body], of_mean, of_log_std)

        torch._foreach_lerp_(self._trailing, self._online, model.tau)  # type: ignore[arg-type]
        return {"ent_coef": model.log_ent_coef.exp(), "critic_loss": error.square().mean()}

    def _learn_actor(self, body: list[Tensor], *slopes: Tensor) -> None:
        of_body = torch.zeros_like(body[-1])
        for head, slope in zip(self._heads, slopes, strict=True):
            head.weight.grad, head.bias.grad = slope.T @ body[-1], slope.sum(dim=0)
            of_body.addmm_(slope, head.weight)
        self._body.learn(body, through_relu(of_body, body[-1]))
        self._step_actor()
