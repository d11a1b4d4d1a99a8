"""The contract between a problem and the two Gymnasium front ends, single and vector."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from gymnasium.spaces import Box, Discrete

from mes_envs._core import threads
from mes_envs._core.plan import Plan
from mes_envs._core.settings import Settings

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# `(first, stop, actions, observations, rewards, infos)`: `Batch.advance` for one range of slots.
# It checks the actions of all slots, so that every range is played or none is.
Player = Callable[..., bool]


class Batch(ABC):
    """The state of several episodes, each in its own slot. A single environment has one slot."""

    clock: np.ndarray  # steps played in each slot
    slots_per_thread: int  # the fewest whose step is worth waking a thread for
    _players: tuple[Player, ...] = ()

    @abstractmethod
    def begin(self, slots: np.ndarray, episodes: np.ndarray, seeds: np.ndarray) -> None:
        """Start an episode in each of these slots, making all its random draws from its seed."""

    @abstractmethod
    def observe(self, slots: np.ndarray) -> np.ndarray:
        """The present observations of these slots, in a new array."""

    @abstractmethod
    def player(self) -> Player:
        """A new one, with its own working memory: each thread gets one."""

    def advance(
        self, actions: np.ndarray, observations: np.ndarray, rewards: np.ndarray, infos: np.ndarray
    ) -> bool:
        """Play one step in each unfinished slot, and write the outcome into the given rows.

        A finished slot gets zero reward and info. If an action to be played breaks the problem's
        rule, change nothing and return False. All arrays are C-contiguous, and all but the
        observations are doubles.
        """
        size = len(actions)
        if self._players and size < 2 * self.slots_per_thread:
            return self._players[0](0, size, actions, observations, rewards, infos)
        parts = threads.parts(size, self.slots_per_thread)
        self._players += tuple(self.player() for _ in parts[len(self._players) :])
        jobs = [
            partial(play, *part, actions, observations, rewards, infos)
            for play, part in zip(self._players, parts, strict=False)
        ]
        return all(threads.together(jobs))

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_players": ()}  # they hold this batch's arrays, not the copy's


class Problem(ABC):
    """Everything about an environment that no step changes."""

    config: Settings
    split: str
    starts: pd.DatetimeIndex  # of each episode
    horizon: int
    observation_names: tuple[str, ...]
    action_names: tuple[str, ...]
    action_rule: str = "finite"  # what an action must be, or `advance` refuses it
    info_names: tuple[str, ...]  # "profit" and "cost" come first
    observation_bound: float
    planner_version: int
    money_per_reward: float
    budget: float = 0.0

    @abstractmethod
    def batch(self, size: int) -> Batch:
        """A new state with this many slots."""

    @abstractmethod
    def reference(self, episode: int, seed: int) -> Plan:
        """The best known play of an episode with these draws."""

    @abstractmethod
    def naive(self, episode: int, seed: int) -> Plan:
        """The play that scores 0."""

    @abstractmethod
    def draw(self, figure: "Figure", start: pd.Timestamp, played: pd.DataFrame) -> None:
        """Chart an episode from the infos of its steps so far."""

    @abstractmethod
    def tabulate(self, start: pd.Timestamp, played: pd.DataFrame) -> str:
        """The same as text."""

    def spaces(self) -> tuple[Box, Box | Discrete]:
        """New observation and action spaces."""
        bound = self.observation_bound
        return (
            Box(-bound, bound, (len(self.observation_names),), np.float32),
            Box(-1.0, 1.0, (len(self.action_names),), np.float32),
        )

    def choose(self, tickets: np.ndarray, wanted: Any) -> tuple[np.ndarray, np.ndarray]:
        """Episodes and the seeds of their draws, from one random 64-bit ticket for each reset.

        `wanted` is `options["episode"]`. Held-out episodes always get the same draws.
        """
        count = len(self.starts)
        if wanted is None:
            episodes = (tickets % np.uint64(count)).astype(np.int64)
        else:
            index = np.asarray(wanted)
            fits = index.dtype.kind in "iu" and index.shape in ((), tickets.shape)
            if not fits or index.min() < 0 or index.max() >= count:
                raise ValueError(
                    f"options['episode'] must be a whole number from 0 to {count - 1} on the "
                    f"{self.split!r} split, or one for each environment, not {wanted!r}."
                )
            episodes = np.full(tickets.shape, index, dtype=np.int64)
        return episodes, episodes if self.split in ("val", "test") else tickets

    def replay(self, episode: int, seed: int, actions: np.ndarray, certified: bool = False) -> Plan:
        """Play actions on a state of their own, so that a plan states what `step` pays."""
        actions = actions.astype(np.float32 if actions.ndim == 2 else np.int64)
        batch = self.batch(1)
        batch.begin(np.zeros(1, np.int64), np.array([episode]), np.array([seed], np.uint64))
        observation = np.empty((1, len(self.observation_names)), np.float32)
        infos = np.empty((self.horizon, 1, len(self.info_names)))
        for action, info in zip(actions, infos, strict=True):
            if not batch.advance(action[None].astype(float), observation, np.empty(1), info):
                raise RuntimeError(f"The plan for episode {episode} holds the action {action}.")
        profit, cost = infos[:, 0, :2].sum(axis=0)
        return Plan(actions, float(profit), float(cost), certified)
