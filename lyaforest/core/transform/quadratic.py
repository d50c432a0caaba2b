"""The quadratic estimator of one segment, with a full weight matrix.

With ``W`` the weights and ``R`` the blurring, every band power is a sum over modes of
``|F R^T W delta|^2``, and every element of the window and of the Fisher matrix a sum over pairs of
modes of ``|F R^T W R F^+|^2``. Two rounds of FFTs give them all, whatever the number of bands.
"""

from collections.abc import Callable
from functools import cached_property, lru_cache

import numpy as np
from scipy import fft, sparse

from ..arrays import Array
from ..pixels.trend import orthonormalize
from .modes import cross_power

#: Noise is raised to this share of the forest's variance, so that the covariance has an inverse.
_FLOOR = 1e-7
#: Modes in one block of the second transform, which then stays in the processor's cache.
_BLOCK = 32
#: Below this condition number, single precision gives band powers to 1e-4 of their noise.
_CONDITION = 1000


def period_for(pixels: int) -> int:
    """Long enough to keep every lag apart."""
    return 2 * fft.next_fast_len(pixels, real=True)


def blurring(good: Array, diagonals: Array | None) -> sparse.csr_matrix:
    """From true pixels, which may reach beyond the segment's ends, to its good pixels."""
    rows = np.flatnonzero(good)
    values = np.ones((1, len(rows))) if diagonals is None else diagonals[:, rows]
    width = len(values)
    columns, starts = rows[:, None] + np.arange(width), width * np.arange(len(rows) + 1)
    entries = (values / values.sum(axis=0)).T.ravel(), columns.ravel(), starts
    return sparse.csr_matrix(entries, (len(rows), len(good) + width - 1))


class Quadratic:
    """``power`` is the signal per unit pixel at the modes from 0 to Nyquist.

    ``level`` is the smoothed variance of the good pixels, and ``shapes`` are marginalised.
    ``weigh`` turns a covariance into weights; ``inverse`` says that they are its inverse.
    ``single`` allows single precision, where the covariance is well conditioned.
    """

    def __init__(
        self,
        blur: sparse.csr_matrix,
        power: Array,
        level: Array,
        shapes: Array,
        weigh: Callable[[Array], Array],
        inverse: bool,
        single: bool = False,
    ) -> None:
        kind = "f4" if single and power.max() + level.max() < _CONDITION * level.min() else "f8"
        self.blur, self.period = (blur := blur.astype(kind)), 2 * (len(power) - 1)
        correlation = np.fft.irfft(power)[: blur.shape[1]].astype(kind)
        lags = np.r_[correlation[:0:-1], correlation]
        toeplitz = np.lib.stride_tricks.sliding_window_view(lags, len(correlation))[::-1]
        if blur.nnz == len(level):
            covariance = toeplitz[blur.indices].take(blur.indices, axis=1)
        else:
            covariance = blur @ (blur @ toeplitz).T
        self.level = np.maximum(level, _FLOOR * correlation[0])
        covariance.flat[:: len(level) + 1] += self.level
        self._weights = _marginalised(weigh(covariance if inverse else covariance.copy()), shapes)
        self._spread = (
            None if inverse else self._transform(self._weights @ covariance @ self._weights.T)
        )

    @cached_property
    def waves(self) -> Array:
        """The weighted transform of each good pixel, (pixels, modes)."""
        return self._transform(self._weights.astype(float, copy=False))

    def quickly(self, variance: Array) -> tuple[Array, Array]:
        """The expected signal and white noise at each mode, for weights that invert the covariance.

        Then ``W C W = W``, so signal and ``level`` together give the trace of ``W`` times a mode,
        which is the transform of its diagonals' sums. Single precision does for the rest.
        """
        spread, size = self.blur.T @ self._weights, self.blur.shape[1]
        rows = np.zeros((len(variance), self.period), "f4")
        rows[:, :size] = spread.T
        total = np.fft.rfft(_diagonal_sums(self.blur.T @ spread.T), self.period).real
        waves = fft.rfft(rows, overwrite_x=True).view("f4")
        both = (np.array([variance, self.level], "f4") @ np.square(waves, out=waves)).astype(float)
        noise, level = both[:, ::2] + both[:, 1::2]
        return total - level, noise

    def _transform(self, matrix: Array) -> Array:
        return np.fft.rfft(np.ascontiguousarray((self.blur.T @ matrix).T), self.period)

    def power_of(self, rows: Array) -> Array:
        """The summed raw power of some rows of good pixels, at each mode."""
        weighted = self._weights @ rows.T.astype(self._weights.dtype)
        spectrum = self._transform(weighted.astype(float))
        return cross_power(spectrum, spectrum).sum(axis=0)

    def noise(self, covariance: sparse.csr_matrix) -> Array:
        waves = self.waves.view(float)
        both = np.einsum("ij,ij->j", waves, covariance @ waves)
        return both[::2] + both[1::2]

    def couplings(self, bands: Array, models: Array) -> tuple[Array, Array]:
        """The response of each band to each model, and the Gaussian covariance of the bands.

        Both arguments are functions of the modes, in rows. ``bands`` includes the modes' weights.
        """
        if self._spread is not None:
            return self._couple(self.waves, bands, models), 2 * self._couple(
                self._spread, bands, None
            )
        both = self._couple(self.waves, bands, np.vstack([models, self._as_models(bands)]))
        return both[:, : len(models)], 2 * both[:, len(models) :]

    def _as_models(self, bands: Array) -> Array:
        """The spectra whose covariances are the bands' quadratic forms."""
        return bands * self.period * np.r_[1, np.full(bands.shape[1] - 2, 0.5), 1]

    def _couple(self, waves: Array, bands: Array, models: Array | None) -> Array:
        models = self._as_models(bands) if models is None else models
        mirrored = np.repeat(np.hstack([models, models[:, -2:0:-1]]), 2, axis=1).T / self.period
        spread = (self.blur.T @ waves.view(float)).view(complex).T
        total, padded = (
            np.zeros((len(bands), len(models))),
            np.zeros((_BLOCK, self.period), complex),
        )
        for start in range(0, len(spread), _BLOCK):
            block = spread[start : start + _BLOCK]
            padded[: len(block), : block.shape[1]] = block
            squares = fft.fft(padded[: len(block)]).view(float)
            squares *= squares
            own = bands[:, start : start + _BLOCK]
            rows = np.flatnonzero(own.any(axis=1))
            total[rows] += own[rows] @ squares @ mirrored
        return total


def _diagonal_sums(matrix: Array) -> Array:
    """Of a symmetric matrix, with the diagonals on both sides counted together."""
    size = len(matrix)
    upper = np.zeros(size * (size + 1), matrix.dtype)
    np.copyto(upper[: size * size].reshape(size, size), matrix, where=_upper(size))
    return (
        upper.reshape(size, size + 1).sum(axis=0, dtype=float)[:size]
        * np.r_[1, np.full(size - 1, 2)]
    )


@lru_cache(maxsize=4)
def _upper(size: int) -> Array:
    return ~np.tri(size, k=-1, dtype=bool)


def _marginalised(weights: Array, shapes: Array) -> Array:
    """Weights that are blind to ``shapes``: the limit of an infinite variance along them."""
    if not len(shapes):
        return weights
    (basis,), _ = orthonormalize(shapes[None])
    basis = basis[basis.any(axis=1)].astype(weights.dtype)
    seen = weights @ basis.T
    removed = seen @ (np.linalg.pinv(basis @ seen, 1e-15) @ (basis @ weights))
    return np.subtract(weights, removed, out=removed)
