"""Exploration noise for a whole batch at once."""

from collections.abc import Iterable

import numpy as np
from stable_baselines3.common.noise import VectorizedActionNoise


class BatchNoise(VectorizedActionNoise):
    """Gaussian, with a `sigma` that may change. Stable-Baselines3's loops over environments."""

    def __init__(self, shape: tuple[int, ...], sigma: float, seed: int) -> None:
        self.sigma, self._shape, self._rng = sigma, shape, np.random.default_rng(seed)

    def __call__(self) -> np.ndarray:
        return self.sigma * self._rng.standard_normal(self._shape, np.float32)

    def reset(self, indices: Iterable[int] | None = None) -> None:
        """It has no memory."""

    def __repr__(self) -> str:
        return f"BatchNoise(sigma={self.sigma})"
