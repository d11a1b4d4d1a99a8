"""The Gymnasium API over a design problem."""

from abc import ABC, abstractmethod
from typing import TYPE_CHECKING, Any, ClassVar, Generic, TypeVar

import gymnasium as gym
import numpy as np
from gymnasium.error import ResetNeeded

from mes_envs._core.display import RENDER_MODES, Display
from mes_envs._core.env import wanted_episode
from mes_envs._core.plan import Plan
from mes_envs.design._hub.config import HubConfig
from mes_envs.design._hub.design import Design
from mes_envs.design._hub.diagram import as_text, draw
from mes_envs.design._problem import DesignProblem, Outcome

if TYPE_CHECKING:
    from matplotlib.figure import Figure

P = TypeVar("P", bound=DesignProblem)


class DesignEnv(gym.Env, ABC, Generic[P]):
    """The state is a site and the decisions so far. Only the last step solves and pays."""

    metadata: ClassVar[dict[str, Any]] = {"render_modes": list(RENDER_MODES), "render_fps": 2}  # type: ignore[misc]

    def __init__(self, problem: P, render_mode: str | None) -> None:
        self.__dict__["metadata"] = dict(self.metadata)  # vector environments write into it
        self.render_mode = render_mode
        bound, width = problem.observation_bound, len(problem.observation_names)
        self.observation_space = gym.spaces.Box(-bound, bound, (width,), np.float32)
        self.observation_names, self.action_names = problem.observation_names, problem.action_names
        self.num_episodes, self.budget = problem.num_episodes, problem.budget
        self.money_per_reward = problem.money_per_reward
        self._problem = problem
        self._site: int | None = None
        self._actions: list[Any] = []
        self._outcome: Outcome | None = None
        self._display = _Diagram(self, render_mode)

    @property
    def config(self) -> HubConfig:
        """The config with the case's technologies filled in. Pass it on to hold them fixed."""
        return self._problem.config

    @property
    def design(self) -> Design | None:
        """The capacities, dispatch and costs of the episode that has just ended."""
        return self._outcome and self._outcome.design  # type: ignore[return-value]

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[np.ndarray, dict[str, Any]]:
        """Start on a random site of the split, or on the one that `options["episode"]` names."""
        wanted, count, split = wanted_episode(options), self.num_episodes, self._problem.split
        index = np.asarray(0 if wanted is None else wanted)
        if index.dtype.kind not in "iu" or index.shape or not 0 <= index < count:
            raise ValueError(
                f"options['episode'] must be a whole number from 0 to {count - 1} on the "
                f"{split!r} split, not {wanted!r}."
            )
        super().reset(seed=seed)
        ticket = int(self.np_random.bit_generator.random_raw())
        episode = ticket % count if wanted is None else int(index)
        self._site = episode if split in ("val", "test") or count == 1 else ticket
        self._actions, self._outcome = [], None
        self._display.begin(episode)
        return self._observation(), {"episode_index": episode}

    def step(self, action: Any) -> tuple[np.ndarray, float, bool, bool, dict[str, Any]]:
        """Make one decision."""
        if self._site is None or self._outcome is not None:
            raise ResetNeeded("No episode is running: call reset() before step().")
        actions = [*self._actions, self._read(action)]
        self._outcome = self._problem.outcome(self._site, actions)
        self._actions = actions
        self._display.record([])
        paid = self._outcome or Outcome(0.0, 0.0)
        info = {"profit": paid.profit, "cost": paid.cost, "reason": paid.reason}
        return self._observation(), paid.reward, self._outcome is not None, False, info

    def reference(self) -> Plan:
        """The optimal decisions for the site last reset. They score 1."""
        return self._problem.reference(self._started())

    def naive(self) -> Plan:
        """The naive decisions for the site last reset. They score 0."""
        return self._problem.naive(self._started())

    def render(self) -> Any:
        """The devices so far and, after the last step, their sizes and energy flows."""
        if self.render_mode is None:
            gym.logger.warn("render() needs a render_mode: pass one to gym.make.")
            return None
        self._started()
        return self._display.render()

    def close(self) -> None:
        """Close the window, if there is one."""
        self._display.close()

    @abstractmethod
    def _read(self, action: Any) -> Any:
        """The action, checked and clipped."""

    def _observation(self) -> np.ndarray:
        bound = self._problem.observation_bound
        values = self._problem.observe(self._started(), self._actions)
        return values.clip(-bound, bound).astype(np.float32)

    def _started(self) -> int:
        if self._site is None:
            raise ResetNeeded("No episode has started: call reset() first.")
        return self._site


class _Diagram(Display):
    """The hourly problems' display, showing a diagram in place of a table of hours."""

    def __init__(self, env: DesignEnv, mode: str | None) -> None:
        super().__init__(self, mode, env.metadata["render_fps"])  # type: ignore[arg-type]
        self._env = env

    def _so_far(self) -> Any:
        env = self._env
        reason = env._outcome.reason if env._outcome else ""
        return env.config, env._problem.chosen(env._actions), env.design, reason

    def draw(self, figure: "Figure", *shown: Any) -> None:
        draw(figure, *shown)

    def tabulate(self, *shown: Any) -> str:
        return as_text(*shown)
