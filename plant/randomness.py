"""The plant's random streams. Each has its own seed, so none depends on what else happens."""

import math
from collections.abc import Sequence
from hashlib import sha256

import numpy as np

from plant.settings import Noise
from twin.arrays import Floats

_BLOCK = 256


def stream(seed: int, name: str) -> np.random.Generator:
    """A generator that depends on nothing but the seed and the name."""
    return np.random.default_rng([seed, int.from_bytes(sha256(name.encode()).digest()[:8])])


def chance(seed: int, name: str) -> float:
    """A number from 0 up to 1 that depends on nothing but the seed and the name."""
    return int.from_bytes(sha256(f"{seed} {name}".encode()).digest()[:6]) / 2**48


def positive_factors(normals: Floats, deviation: float) -> Floats:
    """Log-normal factors with mean 1 and this standard deviation."""
    variance = math.log1p(deviation**2)
    return np.exp(math.sqrt(variance) * normals - variance / 2)


class WhiteNoise:
    """One standard normal for each name at each draw, every name from its own stream."""

    def __init__(self, seed: int, names: Sequence[str]) -> None:
        self._streams = [stream(seed, name) for name in names]
        self._block = np.empty((_BLOCK, len(names)))
        self._drawn = 0

    def draw(self) -> Floats:
        row = self._drawn % _BLOCK
        if not row:
            for column, each in enumerate(self._streams):
                self._block[:, column] = each.standard_normal(_BLOCK)
        self._drawn += 1
        normals: Floats = self._block[row].copy()
        return normals


class DemandNoise:
    """Demand noise: an Ornstein-Uhlenbeck process for each node, plus one that all share."""

    def __init__(self, seed: int, nodes: Sequence[str], noise: Noise, step_s: int) -> None:
        self._noise = noise
        self._white = WhiteNoise(seed, ["demand", *(f"demand at {node}" for node in nodes)])
        self._memory = math.exp(-step_s / noise.demand_correlation_s)
        self._state = self._white.draw()

    def next_factors(self) -> Floats:
        """Advance one step, and return each node's factor on demand, whose mean is 1."""
        fresh = math.sqrt(1 - self._memory**2)
        self._state = self._memory * self._state + fresh * self._white.draw()
        shared = self._noise.demand_shared
        normals = math.sqrt(shared) * self._state[0] + math.sqrt(1 - shared) * self._state[1:]
        return positive_factors(normals, self._noise.demand)
