"""The constrained learners with their gradients written out. A test holds the updates equal."""

from typing import Any

import torch
from stable_baselines3.common.type_aliases import ReplayBufferSamples
from torch import Tensor

from mes_agents.safe._critics import Stack
from mes_agents.safe._l_sac import LSAC
from mes_agents.safe._pd_td3 import PDTD3, SATURATED, SDDPG
from mes_agents.safe._td3_penalty import TD3Penalty
from mes_agents.sb3._quick import Quick, Update
from mes_agents.sb3._sac import SACUpdate
from mes_agents.sb3._td3 import TD3Update


class _Constrained(Update):
    """The critics are one stack, of pairs of a reward critic and a cost critic."""

    def _chains(self, critic: Any) -> Stack:
        return Stack(critic)

    def _learn_critics(
        self, batch: ReplayBufferSamples, next_actions: Tensor, charge: Tensor | float, gain: float
    ) -> Tensor:
        model, size = self._model, len(next_actions)
        following = torch.cat([batch.next_observations, next_actions], dim=1)
        ahead = self._targets.forward(following)[-1]
        reward, self._cost_to_come = model._joined(ahead.view(-1, 2, size, 1))
        to_come = torch.stack([reward - charge, self._cost_to_come])
        wanted = batch.rewards.T[..., None] + model.gamma * (1 - batch.dones) * to_come
        values = self._critics.forward(torch.cat([batch.observations, batch.actions], dim=1))
        error = (values[-1].view(-1, 2, size, 1) - wanted).view(-1, size, 1)
        self._critics.learn(values, error * (2 / size))
        self._step_critics()
        return error

    def _follow(self) -> None:
        self._model._update_multiplier(self._cost_to_come)
        super()._follow()


class _PDTD3Update(_Constrained, TD3Update):
    def _action_slope(self, proposed: Tensor, actions: Tensor) -> Tensor:
        model, size = self._model, len(actions)
        values = self._critics.forward(proposed, 2)
        prices = torch.tensor([-1 / size, model.multiplier / size])
        slope = self._critics.input_slope(values, prices.view(2, 1, 1), actions.shape[1])
        saturation = 2 * actions / (SATURATED - actions * actions)
        return slope.add_(saturation, alpha=model.saturation_penalty / actions.numel())


class _LSACUpdate(_Constrained, SACUpdate):
    def _subtract_value(self, slope: Tensor, proposed: Tensor) -> None:
        model, (size, actions) = self._model, slope.shape
        values = self._critics.forward(proposed)
        pairs = values[-1].view(-1, 2, size, 1)
        shares = (pairs == torch.stack(model._joined(pairs))).float()  # of the minimum or maximum
        if model.constraint.cost_critics == "mean":
            shares[:, 1] = 1.0
        prices = torch.tensor([1 / size, -model.multiplier / size]).view(2, 1, 1)
        shares *= prices / shares.sum(dim=0)
        slope -= self._critics.input_slope(values, shares.view(-1, size, 1), actions)


class QuickPDTD3(Quick, PDTD3):
    """It takes `PDTD3`'s arguments."""

    update_class = _PDTD3Update


class QuickSDDPG(Quick, SDDPG):
    """It takes `SDDPG`'s arguments."""

    update_class = _PDTD3Update


class QuickLSAC(Quick, LSAC):
    """It takes `LSAC`'s arguments, and learns its entropy coefficient."""

    update_class = _LSACUpdate


class QuickTD3Penalty(Quick, TD3Penalty):
    """It takes `TD3Penalty`'s arguments."""

    update_class = TD3Update
