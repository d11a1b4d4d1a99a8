"""The single-environment API over a problem."""

from typing import Any, ClassVar, Generic, TypeVar

import gymnasium as gym
import numpy as np
import pandas as pd
from gymnasium.error import ResetNeeded

from mes_data._names import unknown
from mes_envs._core.display import RENDER_MODES, Display
from mes_envs._core.plan import Plan
from mes_envs._core.problem import Problem
from mes_envs._core.settings import Settings

P = TypeVar("P", bound=Problem)
_ONLY_SLOT = np.zeros(1, np.int64)


def as_actions(given: Any, shape: tuple[int, ...]) -> np.ndarray:
    """Actions as contiguous doubles, the one form that the kernels are compiled for."""
    try:
        actions = np.array(given, dtype=np.float64, order="C")
    except (TypeError, ValueError):
        raise ValueError(f"An action must be numbers of shape {shape}, not {given!r}.") from None
    if actions.shape != shape:
        raise ValueError(f"An action must have the shape {shape}, not {actions.shape}.")
    return actions


def wanted_episode(options: dict[str, Any] | None, others: tuple[str, ...] = ()) -> Any:
    """`options["episode"]`, if given. A misspelt option would play some other day in silence."""
    for name in options or ():
        if name != "episode" and name not in others:
            raise unknown("reset option", name, ("episode", *others))
    return options.get("episode") if options else None


class Described(Generic[P]):
    """What single and vector environments both tell about themselves."""

    _problem: P

    @property
    def config(self) -> Settings:
        """The config with all that was fitted filled in. Pass it on to hold that fixed."""
        return self._problem.config

    @property
    def num_episodes(self) -> int:
        """The number of episodes in the split."""
        return len(self._problem.starts)

    @property
    def budget(self) -> float:
        """The highest mean episode cost that counts as feasible."""
        return self._problem.budget

    @property
    def money_per_reward(self) -> float:
        """The profit that a reward of 1 stands for."""
        return self._problem.money_per_reward

    @property
    def observation_names(self) -> tuple[str, ...]:
        """The name of each entry of an observation."""
        return self._problem.observation_names

    @property
    def action_names(self) -> tuple[str, ...]:
        """The name of each entry of an action."""
        return self._problem.action_names


class ProblemEnv(Described[P], gym.Env[np.ndarray, Any]):
    """One episode at a time: a batch with a single slot."""

    metadata: ClassVar[dict[str, Any]] = {"render_modes": list(RENDER_MODES), "render_fps": 4}  # type: ignore[misc]

    def __init__(self, problem: P, render_mode: str | None) -> None:
        # Gymnasium's vector environments write into their first environment's metadata.
        self.__dict__["metadata"] = dict(self.metadata)
        self.render_mode = render_mode
        self.observation_space, self.action_space = problem.spaces()
        self._problem = problem
        self._display = Display(problem, render_mode, self.metadata["render_fps"])
        self._batch = problem.batch(1)
        self._draws: tuple[int, int] | None = None  # the episode's index, and its seed
        self._steps_left = 0
        self._action_shape = self.action_space.shape or ()
        self._observation_shape = (1, len(problem.observation_names))
        self._reward = np.empty(1)
        self._info = np.empty((1, len(problem.info_names)))
        self._info_keys: dict[str, Any] = dict.fromkeys(problem.info_names)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[np.ndarray, dict[str, Any]]:
        """Start a random episode of the split, or the one that `options["episode"]` names."""
        wanted = wanted_episode(options)
        super().reset(seed=seed)
        tickets = self.np_random.bit_generator.random_raw(1)
        episodes, seeds = self._problem.choose(np.asarray(tickets), wanted)
        self._batch.begin(_ONLY_SLOT, episodes, seeds)
        self._draws = int(episodes[0]), int(seeds[0])
        self._steps_left = self._problem.horizon
        if self.render_mode:
            self._display.begin(self._draws[0])
        return self._batch.observe(_ONLY_SLOT)[0], {"episode_index": self._draws[0]}

    def step(self, action: Any) -> tuple[np.ndarray, float, bool, bool, dict[str, Any]]:
        """Play one hour."""
        if not self._steps_left:
            raise ResetNeeded("No episode is running: call reset() before step().")
        actions = as_actions(action, self._action_shape)[None]
        observation = np.empty(self._observation_shape, np.float32)
        if not self._batch.advance(actions, observation, self._reward, self._info):
            raise ValueError(f"An action must be {self._problem.action_rule}, not {action}.")
        self._steps_left -= 1
        values = self._info.tolist()[0]
        if self.render_mode:
            self._display.record(values)
        info = self._info_keys.copy()  # quicker than a dict that has to grow
        info.update(zip(self._problem.info_names, values))  # noqa: B905 (strict= is slow here)
        return observation[0], self._reward.item(), not self._steps_left, False, info

    @property
    def time(self) -> pd.Timestamp:
        """The hour about to be played, in the data's clock."""
        played = self._problem.horizon - self._steps_left
        return self._problem.starts[self._started()[0]] + pd.Timedelta(hours=played)

    def reference(self) -> Plan:
        """The best known play of the episode last reset, from its first step. It scores 1."""
        return self._problem.reference(*self._started())

    def naive(self) -> Plan:
        """The naive play of the episode last reset, from its first step. It scores 0."""
        return self._problem.naive(*self._started())

    def render(self) -> Any:
        """The episode so far, as `render_mode` asks."""
        if self.render_mode is None:
            gym.logger.warn("render() needs a render_mode: pass one to gym.make.")
            return None
        self._started()
        return self._display.render()

    def close(self) -> None:
        """Close the window, if there is one."""
        self._display.close()

    def _started(self) -> tuple[int, int]:
        if self._draws is None:
            raise ResetNeeded("No episode has started: call reset() first.")
        return self._draws
