"""Run one-segment stages over a batch, and express what they do in the core's terms."""

import numpy as np

from ...core.arrays import Array, dot, ratio
from ...core.pixels.batch import Batch
from ...core.pixels.filling import Filling
from ...core.transform.weights import Weights
from ...plugins.chosen import Chosen

_NUDGE = 1e-4


def filling(filler: Chosen, batch: Batch) -> Filling:
    """The matrix of a gap filler on each segment."""
    if filler.builtin:
        return filler.stage._for_batch(batch)
    goods = (good[:size] for good, size in zip(batch.good, batch.length, strict=True))
    return Filling.from_matrices([_probe(filler, good) for good in goods], batch.size)


def _probe(filler: Chosen, good: Array) -> tuple[Array, Array, Array]:
    """Find the entries of a filler's matrix, trying combs of pixels before single ones."""

    def fill(values: Array) -> Array:
        return filler.checked(filler.call("fill", values * good, good.copy()), "fill", good.shape)

    size, index = len(good), np.arange(len(good))
    trial = np.random.default_rng(0).normal(size=size)
    expected = fill(trial)
    for spacing in (s for s in (1, 9, 73, 601, 2 * size) if s <= 2 * size):
        entries = []
        for start in range(min(spacing, size)):
            answer = fill(index % spacing == start)
            target = np.flatnonzero(answer)
            source = start + spacing * np.rint((target - start) / spacing).astype(int)
            entries.append((target, np.clip(source, 0, size - 1), answer[target]))
        target, source, share = (np.concatenate(part) for part in zip(*entries, strict=True))
        found = np.bincount(target, share * (trial * good)[source], size)
        if np.allclose(found, expected, rtol=0, atol=1e-11 * max(1, np.abs(expected).max())):
            return target, source, share
    raise filler.error("is not linear in its values, so its window cannot be computed")


def weights(weighting: Chosen, batch: Batch, noise: Array, signal: Array, k: Array) -> Weights:
    """The weights of each segment and band, and how they follow the noise."""
    if weighting.builtin:
        return weighting.stage._for_batch(noise, signal, batch.good)
    profiles = np.zeros((*signal.shape, batch.size))
    slopes = np.zeros((2, *signal.shape))
    for row, size in enumerate(batch.length.tolist()):
        wave = np.cos(2 * np.pi * (np.arange(size) + 0.5) / size)
        for band, centre in enumerate(k.tolist()):
            plain, *nudged = (
                _ask(weighting, noise[row, :size] * factor, signal[row, band], centre)
                for factor in (1, 1 + _NUDGE, 1 + _NUDGE * wave)
            )
            profiles[row, band, :size] = plain
            for slope, changed, shape in zip(slopes, nudged, (1, wave), strict=True):
                change = dot(changed**2 - plain**2, shape + 0 * wave) / _NUDGE
                slope[row, band] = ratio(change, dot(plain * shape, plain * shape))
    peak = np.abs(profiles).max(axis=2)
    profiles = ratio(profiles, peak[:, :, None])
    choice = np.broadcast_to(np.arange(len(k)), signal.shape)
    if np.abs(profiles - profiles[:, :1]).max() < 1e-14:
        profiles, choice = profiles[:, :1], 0 * choice
    return Weights(profiles, choice, peak**2, *slopes)


def _ask(weighting: Chosen, noise: Array, signal: float, k: float) -> Array:
    answer = weighting.call("weights", noise, float(signal), k)
    return weighting.checked(answer, "weights", noise.shape)
