"""The contract between a design problem and the environment that plays it."""

import hashlib
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from mes_data._names import unknown
from mes_data._splits import SPLITS
from mes_envs._core.cache import cached
from mes_envs._core.plan import Plan
from mes_envs.design._hub.config import HubConfig
from mes_envs.design._hub.design import Design

SHIPPED = Path(__file__).with_name("references.json")
VERSION = 1


@dataclass(frozen=True)
class Outcome:
    """What the last step pays. `reason` is empty where `cost` is 0."""

    reward: float
    profit: float
    cost: float = 0.0
    reason: str = ""
    design: Design | None = field(default=None, repr=False)


class DesignProblem(ABC):
    """A fixed number of decisions about a site, then one solve. A site is named by its seed."""

    config: HubConfig
    horizon: int
    num_episodes: int = 1
    observation_names: tuple[str, ...]
    action_names: tuple[str, ...]  # of the decision in each step
    money_per_reward: float
    planner_version = VERSION
    budget = 0.0
    observation_bound = 5.0

    def __init__(self, split: str) -> None:
        if not isinstance(split, str) or split not in SPLITS:
            raise unknown("split", split, SPLITS)
        self.split = split

    @abstractmethod
    def observe(self, site: int, actions: Sequence[Any]) -> np.ndarray:
        """What is known after these decisions."""

    @abstractmethod
    def outcome(self, site: int, actions: Sequence[Any]) -> Outcome | None:
        """How the episode ends, or None while it goes on."""

    @abstractmethod
    def chosen(self, actions: Sequence[Any]) -> dict[str, float | None]:
        """The devices so far, each with its size if that is decided."""

    @abstractmethod
    def reference(self, site: int) -> Plan:
        """The optimum."""

    @abstractmethod
    def naive(self, site: int) -> Plan:
        """The play that scores 0."""

    def replay(self, site: int, actions: np.ndarray, certified: bool = False) -> Plan:
        """A plan that states what `step` pays."""
        outcome = self.outcome(site, actions.tolist())
        assert outcome is not None
        return Plan(actions, outcome.profit, outcome.cost, certified and not outcome.cost)

    def remembered(self, what: str, solve: Callable[[], dict[str, Any]]) -> dict[str, Any]:
        """A reference from the shipped file or the cache. `what` names all but the config."""
        if self.config.time_limit_s is not None:  # the answer depends on the machine
            return solve()
        config = self.config.model_dump_json(exclude_defaults=True)
        digest = hashlib.sha256(f"{what} {config}".encode()).hexdigest()
        return cached(f"design-v{VERSION}-{digest[:32]}", SHIPPED, solve)


def rounded(value: float) -> float:
    """Six digits, so that what is fitted to data is the same on every machine."""
    return float(f"{value:.6g}")
