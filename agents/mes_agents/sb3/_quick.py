"""What the off-policy learners with written-out gradients share."""

from abc import ABC, abstractmethod
from typing import Any

import torch
from stable_baselines3.common.off_policy_algorithm import OffPolicyAlgorithm
from stable_baselines3.common.type_aliases import ReplayBufferSamples
from torch import Tensor

from mes_agents.sb3._chain import AdamStep, Chain


class Update(ABC):
    """One update of a model with twin reward critics. Call it with gradients off."""

    def __init__(self, model: Any) -> None:
        self._model = model
        self._critics, self._targets = self._chains(model.critic), self._chains(model.critic_target)
        self._step_actor = AdamStep(model.actor.optimizer)
        self._step_critics = AdamStep(model.critic.optimizer)
        self._online = list(model.critic.parameters())
        self._trailing = list(model.critic_target.parameters())

    @abstractmethod
    def __call__(self, batch: ReplayBufferSamples) -> dict[str, Tensor]:
        """Learn from the batch, and return what to log."""

    def _chains(self, critic: Any) -> Any:
        return [Chain(net.children()) for net in critic.q_networks]

    def _learn_critics(
        self, batch: ReplayBufferSamples, next_actions: Tensor, charge: Tensor | float, gain: float
    ) -> Tensor:
        """One step on `gain` / 2 times each critic's mean squared error. It returns errors.

        `charge` is taken off the value of the next state.
        """
        following = torch.cat([batch.next_observations, next_actions], dim=1)
        value = torch.stack([target.forward(following)[-1] for target in self._targets]).amin(0)
        discount = self._model.gamma if batch.discounts is None else batch.discounts
        wanted = batch.rewards + (1 - batch.dones) * discount * (value - charge)
        played = torch.cat([batch.observations, batch.actions], dim=1)
        for critic in self._critics:
            values = critic.forward(played)
            error = values[-1] - wanted
            critic.learn(values, error / (len(error) / gain))
        self._step_critics()
        return error

    def _follow(self) -> None:
        torch._foreach_lerp_(self._trailing, self._online, self._model.tau)


class Quick(OffPolicyAlgorithm):
    """Trains by its `Update`, which needs the default networks: flat observations, and ReLU."""

    update_class: type[Update]
    critic_rate_factor = 1.0  # the critics' learning rate over the actor's
    actor: Any
    critic: Any
    _update: Update | None = None

    def _setup_model(self) -> None:
        super()._setup_model()
        # No layer depends on the mode, and setting it takes as long as choosing an action.
        self.policy.set_training_mode = _ignore  # type: ignore[method-assign]

    def _excluded_save_params(self) -> list[str]:
        return [*super()._excluded_save_params(), "_update"]

    def set_parameters(self, *args: Any, **kwargs: Any) -> None:
        super().set_parameters(*args, **kwargs)
        self._update = None  # it holds the optimisers' old tensors

    @torch.no_grad()
    def train(self, gradient_steps: int, batch_size: int = 64) -> None:
        assert self.replay_buffer is not None
        temperature = getattr(self, "ent_coef_optimizer", None)
        optimisers = [self.actor.optimizer, self.critic.optimizer, temperature]
        self._update_learning_rate([optimiser for optimiser in optimisers if optimiser])
        self.critic.optimizer.param_groups[0]["lr"] *= self.critic_rate_factor
        self._update = self._update or self.update_class(self)
        for _ in range(gradient_steps):
            self._n_updates += 1
            batch = self.replay_buffer.sample(batch_size, env=self._vec_normalize_env)
            measures = self._update(batch)
        for name, value in measures.items():
            self.logger.record(f"train/{name}", float(value))


def _ignore(mode: bool) -> None:
    pass
