"""The vector API over a problem: one compiled call steps every environment."""

from collections.abc import Sequence
from typing import Any, ClassVar

import numpy as np
from gymnasium.error import ResetNeeded
from gymnasium.utils import seeding
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from mes_data._names import unknown
from mes_envs._core.display import Display
from mes_envs._core.env import Described, P, as_actions, wanted_episode

_Infos = dict[str, Any]


def _whole(numbers: np.ndarray) -> np.ndarray:
    return np.isfinite(numbers) & (numbers == np.floor(numbers))


class _Tickets:
    """The random number that each reset takes, as single environments would draw them.

    They are drawn ahead in blocks: a Python call for each reset would cost more than the episode.
    """

    _BLOCK = 128

    def __init__(self, size: int) -> None:
        self._generators: list[np.random.Generator | None] = [None] * size
        self._drawn = np.zeros((size, self._BLOCK), np.uint64)
        self._used = np.full(size, self._BLOCK)

    def seed(self, slot: int, seed: int) -> None:
        self._generators[slot] = seeding.np_random(seed)[0]
        self._used[slot] = self._BLOCK

    def take(self, slots: np.ndarray) -> np.ndarray:
        for slot in slots[self._used[slots] == self._BLOCK]:
            generator = self._generators[slot] = self._generators[slot] or np.random.default_rng()
            self._drawn[slot] = generator.bit_generator.random_raw(self._BLOCK)
            self._used[slot] = 0
        tickets = self._drawn[slots, self._used[slots]]
        self._used[slots] += 1
        return tickets


class ProblemVectorEnv(Described[P], VectorEnv):
    """After `reset(seed=s)`, environment `i` plays what a single one seeded `s + i` would."""

    metadata: ClassVar[dict[str, Any]] = {  # type: ignore[misc]
        "render_modes": ["rgb_array", "ansi"],
        "render_fps": 4,
        "autoreset_mode": AutoresetMode.NEXT_STEP,
    }

    def __init__(
        self,
        problem: P,
        num_envs: int,
        autoreset_mode: AutoresetMode | str,
        render_mode: str | None,
    ) -> None:
        if not isinstance(num_envs, int | np.integer) or num_envs < 1:
            raise ValueError(f"num_envs must be a whole number of at least 1, not {num_envs!r}.")
        modes = [mode.value for mode in AutoresetMode]
        if not isinstance(autoreset_mode, AutoresetMode) and autoreset_mode not in modes:
            raise unknown("autoreset_mode", autoreset_mode, modes)
        if render_mode is not None and render_mode not in self.metadata["render_modes"]:
            raise unknown("vector render_mode", render_mode, self.metadata["render_modes"])
        self.num_envs, self.render_mode = int(num_envs), render_mode
        self._mode = AutoresetMode(autoreset_mode)
        self.__dict__["metadata"] = {**self.metadata, "autoreset_mode": self._mode}
        self.single_observation_space, self.single_action_space = problem.spaces()
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self.action_space = batch_space(self.single_action_space, self.num_envs)
        self._action_shape = self.action_space.shape or ()
        self._problem = problem
        self._batch = problem.batch(self.num_envs)
        self._tickets = _Tickets(self.num_envs)
        self._finished: np.ndarray | None = None  # None until the first reset
        self._mask_names = tuple(f"_{name}" for name in problem.info_names)
        fps = self.metadata["render_fps"]
        self._displays = [
            Display(problem, render_mode, fps) for _ in range(num_envs) if render_mode
        ]

    def reset(
        self,
        *,
        seed: int | Sequence[int | None] | None = None,
        options: dict[str, Any] | None = None,
    ) -> tuple[np.ndarray, _Infos]:
        """Start episodes in all environments, or in those of `options["reset_mask"]`.

        `options["episode"]` is one index for all of them, or an array with one for each.
        """
        wanted = wanted_episode(options, others=("reset_mask",))
        mask = self._reset_mask(options)
        if wanted is not None:
            wanted = self._problem.choose(np.zeros(self.num_envs, np.uint64), wanted)[0][mask]
        if seed is not None:
            if isinstance(seed, int | np.integer):
                super().reset(seed=int(seed))
                seed = range(seed, seed + self.num_envs)
            if len(seed) != self.num_envs:
                raise ValueError(f"Give one seed, or one for each of {self.num_envs} environments.")
            for slot, value in enumerate(seed):
                if mask[slot] and value is not None:
                    self._tickets.seed(slot, int(value))
        infos = self._begin(mask, wanted)
        return self._batch.observe(np.arange(self.num_envs)), infos

    def step(self, actions: Any) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, _Infos]:
        """Play one hour in every environment."""
        if self._finished is None:
            raise ResetNeeded("No episode is running: call reset() before step().")
        size, problem, resting = self.num_envs, self._problem, self._finished
        any_resting = np.count_nonzero(resting)  # several times faster than any()
        if any_resting and self._mode is AutoresetMode.DISABLED:
            raise ResetNeeded("An episode has ended: call reset(options={'reset_mask': ...}).")
        actions = as_actions(actions, self._action_shape)
        observations = np.empty((size, len(problem.observation_names)), np.float32)
        rewards, values = np.empty(size), np.empty((size, len(problem.info_names)))
        if not self._batch.advance(actions, observations, rewards, values):
            fine = np.isfinite(actions).all(axis=1) if actions.ndim == 2 else _whole(actions)
            slot = int(np.argmax(~fine & ~resting))
            raise ValueError(
                f"An action must be {problem.action_rule}, not {actions[slot]} "
                f"(environment {slot})."
            )
        for slot, display in enumerate(self._displays):
            display.record(values[slot].tolist())
        terminated = self._batch.clock == problem.horizon
        self._finished = terminated.copy()
        if self._mode is AutoresetMode.SAME_STEP and np.count_nonzero(terminated):
            infos = self._final_infos(observations, values, terminated)
            infos |= self._restart(terminated, observations)
        else:
            infos = self._infos(values, ~resting)
            if any_resting:
                terminated &= ~resting
                infos |= self._restart(resting, observations)
        return observations, rewards, terminated, np.zeros(size, bool), infos

    def render(self) -> tuple[Any, ...] | None:
        """One frame for each environment."""
        if self._finished is None:
            raise ResetNeeded("No episode has started: call reset() first.")
        return tuple(display.render() for display in self._displays) or None

    def _reset_mask(self, options: dict[str, Any] | None) -> np.ndarray:
        mask = np.asarray((options or {}).get("reset_mask", np.ones(self.num_envs, bool)))
        if mask.shape != (self.num_envs,) or mask.dtype != bool or not mask.any():
            raise ValueError(f"reset_mask must be {self.num_envs} booleans, at least one true.")
        if self._finished is None and not mask.all():
            raise ResetNeeded("The first reset() must start every environment: drop reset_mask.")
        return mask

    def _begin(self, mask: np.ndarray, wanted: np.ndarray | None = None) -> _Infos:
        slots = np.flatnonzero(mask)
        episodes, seeds = self._problem.choose(self._tickets.take(slots), wanted)
        self._batch.begin(slots, episodes, seeds)
        self._finished = self._batch.clock == self._problem.horizon
        if self._displays:
            for slot, episode in zip(slots, episodes, strict=True):
                self._displays[slot].begin(episode)
        index = np.zeros(self.num_envs, np.int64)
        index[slots] = episodes
        return {"episode_index": index, "_episode_index": mask.copy()}

    def _restart(self, mask: np.ndarray, observations: np.ndarray) -> _Infos:
        infos = self._begin(mask)
        observations[mask] = self._batch.observe(np.flatnonzero(mask))
        return infos

    def _infos(self, values: np.ndarray, mask: np.ndarray) -> _Infos:
        """Gymnasium's layout. Keys stay when no environment played: their masks are all false."""
        infos = dict(zip(self._problem.info_names, values.T))  # noqa: B905 (strict= is slow here)
        infos.update(dict.fromkeys(self._mask_names, mask))
        return infos

    def _final_infos(
        self, observations: np.ndarray, values: np.ndarray, ended: np.ndarray
    ) -> _Infos:
        last = np.full(self.num_envs, None, dtype=object)
        last[ended] = np.fromiter(observations[ended], dtype=object)
        going, of_going = ~ended, np.zeros(values.shape)
        of_going[going], values[going] = values[going], 0.0
        return self._infos(of_going, going) | {
            "final_obs": last,
            "_final_obs": ended.copy(),
            "final_info": self._infos(values, ended.copy()),
            "_final_info": ended.copy(),
        }
