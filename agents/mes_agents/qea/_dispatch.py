"""The lower level: a quantum-inspired evolutionary algorithm (Han and Kim, 2002) over a dispatch.

A qubit is an angle, and is observed as 1 with the probability sin(angle) squared. Each individual
weighs cost against primary energy in its own way and remembers the best that it has seen. Where an
observation is worse, a rotation gate turns the qubits that differ towards that best. No hour
depends on another, so the comparison is made hour by hour.
"""

from collections.abc import Iterator

import numpy as np
from pydantic import Field

from mes_agents.designing._front import Budget, FrontSearch

_BITS = (7, 3, 3)  # of an hour's three genes, Gray-coded
_MARGIN = 0.1 * np.pi  # an angle keeps this far from certainty, so that a bit can still flip


class Options(Budget):
    """The rotation angle is the paper's choice, in multiples of pi."""

    rotation_angle: float = Field(0.2, gt=0, le=0.5)
    quantum_population: int = Field(10, ge=2)
    quantum_generations: int = Field(100, ge=2)
    population: int = Field(16, ge=2)  # of unit counts


def evolve(
    search: FrontSearch, counts: np.ndarray, options: Options, rng: np.random.Generator
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Yield each generation's objectives and violations, and last those of the remembered bests."""
    size = options.quantum_population
    angles = np.full((size, *search.shape[:2], sum(_BITS)), np.pi / 4)
    best, best_loss = np.zeros(angles.shape, bool), np.full(angles.shape[:-1], np.inf)
    lean = np.linspace(0, 1, size)[:, None, None]  # from cost alone to primary energy alone
    price = 0.0  # of primary energy, fixed by the first generation
    for _ in range(options.quantum_generations - 1):
        seen = rng.random(angles.shape) < np.sin(angles) ** 2
        objectives, violations, hours = search.judge_plans(counts[None], _genes(seen))
        yield objectives, violations
        price = price or np.abs(hours.cost).sum() / hours.primary_kwh.sum() or 1.0
        loss = (1 - lean) * hours.cost + lean * price * hours.primary_kwh
        loss = loss + 1e6 * price * hours.imbalance_kw
        better = loss < best_loss
        best[better], best_loss[better] = seen[better], loss[better]
        angles += np.pi * options.rotation_angle * (best.astype(int) - seen)
        angles = angles.clip(_MARGIN, np.pi / 2 - _MARGIN)
    yield search.judge_plans(counts[None], _genes(best))[:2]


def _genes(bits: np.ndarray) -> np.ndarray:
    parts = np.split(bits, np.cumsum(_BITS)[:-1], axis=-1)
    numbers = [
        np.logical_xor.accumulate(p, axis=-1) @ 2 ** np.arange(p.shape[-1])[::-1] for p in parts
    ]
    return np.stack(numbers, axis=-1) / (2 ** np.array(_BITS) - 1)
