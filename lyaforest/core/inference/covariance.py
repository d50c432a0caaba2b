"""Covariance across k and z, from the scatter between quasars.

The estimate is a ratio of sums over quasars, so the limit of the bootstrap is a sum of outer
products of their residuals: deterministic, and additive. With few quasars that matrix is noisy or
singular, so what the data cannot tell from the Gaussian form is shrunk towards it.
"""

import numpy as np

from ..arrays import Array, ratio
from ..pixels.segments import Cell
from .solve import Solution
from .sums import Sums

#: The effective number of quasars that a bin needs for resampling to be chosen.
MIN_QUASARS = 10


def covariance(
    sums: Sums, solutions: list[Solution], kept: list[Array], k: Array, method: str
) -> tuple[Array, list[str]]:
    """The covariance of the ``kept`` bands of one stream, and the method used for each bin."""
    counts = [_quasars(sums, s.cell) for s in solutions]
    flags = [resampled(count, method) for count in counts]
    ends = np.cumsum([0, *(np.count_nonzero(rows) for rows in kept)])
    blocks = [slice(low, high) for low, high in zip(ends, ends[1:], strict=False)]
    gaussian, sample = np.zeros((2, ends[-1], ends[-1]))
    for i, a in enumerate(solutions):
        gaussian[blocks[i], blocks[i]] = a.gaussian[np.ix_(kept[i], kept[i])]
        for j, b in enumerate(solutions):
            if j >= i and flags[i] and flags[j]:
                block = a.operator[kept[i]] @ _scatter(sums, a.cell, b.cell)
                block = block @ b.operator[kept[j]].T * inflation(counts[i], counts[j])
                sample[blocks[i], blocks[j]], sample[blocks[j], blocks[i]] = block, block.T
    methods = ["resampling" if flag else "gaussian" for flag in flags]
    bins = [
        (block, count, _shapes(s.model[rows], k[rows], count))
        for block, count, s, rows, flag in zip(blocks, counts, solutions, kept, flags, strict=True)
        if flag and rows.any()
    ]
    return _shrink(sample, gaussian, blocks, bins), methods


def resampled(quasars: float, method: str) -> bool:
    return quasars >= {"auto": MIN_QUASARS, "resampling": 1.5, "gaussian": np.inf}[method]


def _quasars(sums: Sums, cell: Cell) -> float:
    """The effective number of independent units in a typical band."""
    moments = sums.get("moments", cell, cell.z_bin)
    total = sums.get("signal", cell)
    squares = np.diag(moments)[len(total) :]
    information = ratio(total**2, sums.get("variance", cell))
    return float(ratio(information @ ratio(total**2, squares), information.sum()))


def inflation(*counts: float) -> float:
    """Residuals are taken about the fitted mean, which costs one unit."""
    return float(np.prod([1 - 1 / max(count, 1.5) for count in counts]) ** -0.5)


def _scatter(sums: Sums, a: Cell, b: Cell) -> Array:
    """Sum over units of the outer product of their residuals about the fitted mean."""
    maps = []
    for cell in (a, b):
        measured = sums.get("power", cell) - sums.get("noise", cell) - sums.get("bias", cell)
        signal = sums.get("signal", cell)
        maps.append(np.hstack([np.eye(len(signal)), -np.diag(ratio(measured - signal, signal))]))
    moments = sums.get("moments", a, b.z_bin)
    return np.zeros((len(maps[0]),) * 2) if moments is None else maps[0] @ moments @ maps[1].T


def _shapes(model: Array, k: Array, count: float) -> Array:
    """Smooth changes of the whole spectrum, in which the non-Gaussian terms mostly lie."""
    terms = min(len(k), 1 + (count >= 25) + (count >= 100))
    return model[:, None] * np.vander(np.log(k) - np.log(k).mean(), terms, increasing=True)


def _shrink(
    sample: Array, gaussian: Array, blocks: list[slice], bins: list[tuple[slice, float, Array]]
) -> Array:
    """Keep each part of ``sample`` as far as it stands out from its own sampling noise."""
    size = len(sample)
    color, whiten = np.zeros((2, size, size))
    for block in blocks:
        color[block, block], whiten[block, block] = _roots(gaussian[block, block])
    count, label, smooth = np.full(size, np.inf), np.full(size, -1), np.zeros(size, dtype=bool)
    for number, (block, quasars, shapes) in enumerate(bins):
        rotation = np.linalg.qr(whiten[block, block] @ shapes, mode="complete")[0]
        whiten[block, block] = rotation.T @ whiten[block, block]
        color[block, block] = color[block, block] @ rotation
        count[block], label[block] = quasars, number
        smooth[block.start : block.start + shapes.shape[1]] = True
    white = whiten @ sample @ whiten.T
    level = np.ones(size)
    for number in range(len(bins)):
        rest = (label == number) & ~smooth
        level[rest] = np.diag(white)[rest].mean() if rest.any() else 1
    level = np.maximum(np.where(smooth, np.diag(white), level), 1e-4)
    excess = white / np.sqrt(np.outer(level, level)) - np.eye(size)
    noise = (1 + np.eye(size)) / np.sqrt(np.outer(count, count))
    apart = np.minimum(np.abs(label[:, None] - label), 3)
    kind = np.where(noise > 0, 3 * apart + smooth[:, None] + smooth[None, :].astype(int), -1)
    correlation = np.eye(size)
    for value in np.unique(kind[kind >= 0]):
        part = kind == value
        correlation[part] += excess[part] * max(
            0.0, 1 - float(ratio(noise[part].sum(), (excess[part] ** 2).sum(), np.inf))
        )
    values, vectors = np.linalg.eigh(correlation)
    root = (color * np.sqrt(level)) @ (vectors * np.sqrt(np.maximum(values, 0.1)))
    return root @ root.T


def _roots(matrix: Array) -> tuple[Array, Array]:
    """A square root of a covariance and its inverse, lifted clear of singularity."""
    scale = np.sqrt(np.diag(matrix))
    values, vectors = np.linalg.eigh(matrix / np.outer(scale, scale))
    root = np.sqrt(np.maximum(values, 1e-8))
    return (vectors * root) @ vectors.T * scale[:, None], (vectors / root) @ vectors.T / scale
