"""Reward and cost critics in one stack of weights, so that one batched product runs them all."""

from itertools import pairwise
from typing import Any

import torch
from gymnasium.spaces import flatdim
from stable_baselines3.common.policies import BaseModel
from stable_baselines3.common.preprocessing import preprocess_obs
from stable_baselines3.sac.policies import SACPolicy
from stable_baselines3.td3.policies import TD3Policy
from torch import Tensor, nn

from mes_agents.sb3._chain import through_relu


class Critics(BaseModel):
    """`n_critics` pairs of independent networks: one for the reward, and one for the cost."""

    def __init__(self, arguments: dict[str, Any]) -> None:
        super().__init__(arguments["observation_space"], arguments["action_space"])
        self.pairs, self.activation = arguments["n_critics"], arguments["activation_fn"]()
        inputs = flatdim(self.observation_space) + flatdim(self.action_space)
        self.weights, self.biases = nn.ParameterList(), nn.ParameterList()
        for before, after in pairwise([inputs, *arguments["net_arch"], 1]):
            bound = before**-0.5  # as nn.Linear
            self.weights.append(torch.empty(2 * self.pairs, before, after).uniform_(-bound, bound))
            self.biases.append(torch.empty(2 * self.pairs, 1, after).uniform_(-bound, bound))

    def forward(self, observations: Tensor, actions: Tensor, fixed_pairs: int = 0) -> Tensor:
        """Values of shape (pair, reward or cost, batch).

        With `fixed_pairs`, only that many are run, and gradients reach the inputs alone.
        """
        count = 2 * (fixed_pairs or self.pairs)
        features: Any = preprocess_obs(observations, self.observation_space)
        values = torch.cat([features.flatten(1), actions], dim=1).expand(count, -1, -1)
        for layer, (weight, bias) in enumerate(zip(self.weights, self.biases, strict=True)):
            if fixed_pairs:
                weight, bias = weight.detach()[:count], bias.detach()[:count]
            values = torch.baddbmm(bias, self.activation(values) if layer else values, weight)
        return values.view(count // 2, 2, -1)


class Stack:
    """The passes of `Critics` with ReLU, without autograd: a `Chain` for all of them at once."""

    def __init__(self, critics: Critics) -> None:
        self._weights, self._biases = list(critics.weights), list(critics.biases)

    def forward(self, inputs: Tensor, count: int | None = None) -> list[Tensor]:
        """The input of each layer, and last the output, of the first `count` critics or of all."""
        values = [inputs.expand(count or len(self._weights[0]), -1, -1)]
        for weight, bias in zip(self._weights, self._biases, strict=True):
            values.append(_product(values[-1], weight[:count]).add_(bias[:count]))
            if weight is not self._weights[-1]:
                values[-1].relu_()
        return values

    def learn(self, values: list[Tensor], slope: Tensor) -> None:
        """Set the layers' `.grad` from the loss's slope in the outputs."""
        for number in reversed(range(len(self._weights))):
            self._weights[number].grad = _product(values[number].mT, slope)
            self._biases[number].grad = slope.sum(dim=1, keepdim=True)
            if number:
                slope = self._back(values, slope, number)

    def input_slope(self, values: list[Tensor], slope: Tensor, last: int) -> Tensor:
        """The loss's slope in the `last` inputs, which the critics share."""
        slope = slope.expand_as(values[-1])
        for number in range(len(self._weights) - 1, 0, -1):
            slope = self._back(values, slope, number)
        return torch.bmm(slope, self._weights[0][: len(slope), -last:].mT).sum(dim=0)

    def _back(self, values: list[Tensor], slope: Tensor, number: int) -> Tensor:
        before = _product(slope, self._weights[number][: len(slope)].mT)
        return through_relu(before, values[number])


def _product(left: Tensor, right: Tensor) -> Tensor:
    """`bmm`, which is slow where `right` is a single row or column."""
    if right.shape[1] == 1:
        return left * right
    if right.shape[2] == 1:
        return torch.bmm(right.view(len(right), 1, -1), left.mT).view(len(right), -1, 1)
    return torch.bmm(left, right)


class ConstrainedTD3Policy(TD3Policy):
    """TD3's actor with these critics."""

    def make_critic(self, features_extractor: Any = None) -> Any:
        return Critics(self.critic_kwargs).to(self.device)


class ConstrainedSACPolicy(SACPolicy):
    """SAC's actor with these critics."""

    def make_critic(self, features_extractor: Any = None) -> Any:
        return Critics(self.critic_kwargs).to(self.device)
