"""The hyperparameters that each algorithm takes. Their values are in the TOML files."""

from typing import Annotated, Self

from pydantic import (
    Field,
    NonNegativeFloat,
    NonNegativeInt,
    PositiveFloat,
    PositiveInt,
    model_validator,
)

from mes_envs._core.settings import Settings

Share = Annotated[float, Field(ge=0, le=1)]


class Training(Settings):
    """What every learner has. The learning rate falls linearly to its final value."""

    steps: PositiveInt
    num_envs: PositiveInt
    validation_interval: PositiveInt
    net_arch: tuple[PositiveInt, ...]
    learning_rate: PositiveFloat
    final_learning_rate_share: Share
    batch_size: Annotated[int, Field(ge=2)]
    gamma: Share
    weight_decay: NonNegativeFloat


class OffPolicy(Training):
    """`gradient_steps` updates follow each step of all environments."""

    buffer_size: PositiveInt
    learning_starts: NonNegativeInt
    tau: Annotated[float, Field(gt=0, le=1)]
    gradient_steps: PositiveInt
    n_steps: PositiveInt


class SAC(OffPolicy):
    """The entropy coefficient starts at `initial_ent_coef` and is learnt from there."""

    initial_ent_coef: PositiveFloat
    target_entropy: float


class DDPG(OffPolicy):
    """`action_noise` is the standard deviation of the exploration."""

    action_noise: NonNegativeFloat


class TD3(DDPG):
    """Stable-Baselines3's names."""

    policy_delay: PositiveInt
    target_policy_noise: NonNegativeFloat
    target_noise_clip: NonNegativeFloat


class PPO(Training):
    """Stable-Baselines3's names."""

    n_steps: PositiveInt
    n_epochs: PositiveInt
    gae_lambda: Share
    clip_range: PositiveFloat
    ent_coef: NonNegativeFloat
    log_std_init: float

    @model_validator(mode="after")
    def _enough_to_normalise(self) -> Self:
        if self.n_steps * self.num_envs < 2:
            raise ValueError("Keep n_steps times num_envs at 2 or more")
        return self
