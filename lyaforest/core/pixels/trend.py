"""Fit the mean trend and divide by it."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Array, dot, ratio

#: The normal equations square the condition number, so below this ratio of eigenvalues the SVD
#: takes over. Below the second, of singular values, a function is redundant to rounding.
_ILL_CONDITIONED, _REDUNDANT = 1e-4, 1e-11
#: Nearer to zero than this many standard errors, the inverse of a trend has no useful mean.
_SIGNIFICANCE = 2


@dataclass
class Detrended:
    """Fluctuations about a fitted trend.

    To first order ``delta`` is the true fluctuation times ``I - shapes.T @ probes``, each of
    shape (segments, functions, size). ``divisor`` is 1 outside the good pixels; ``normalized``
    says that it is the fitted trend itself.
    """

    delta: Array
    trend: Array
    divisor: Array
    shapes: Array
    probes: Array
    basis: Array
    rank: Array
    valid: Array
    normalized: bool = False


def transpose(stack: Array) -> Array:
    return stack.swapaxes(-1, -2)


def orthonormalize(functions: Array) -> tuple[Array, Array]:
    """Orthonormal rows with the same span, and their number. Redundant rows become zero."""
    gram = functions @ transpose(functions)
    scale = ratio(1.0, np.sqrt(np.einsum("nii->ni", gram)))
    values, vectors = np.linalg.eigh(gram * scale[:, :, None] * scale[:, None, :])
    hard = values[:, 0] <= _ILL_CONDITIONED * values[:, -1]
    values[hard] = 1
    result = (transpose(vectors) * scale[:, None, :] / np.sqrt(values)[:, :, None]) @ functions
    rank = np.full(len(functions), functions.shape[1])
    if hard.any():
        _, singular, rows = np.linalg.svd(
            functions[hard] * scale[hard][:, :, None], full_matrices=False
        )
        kept = singular > _REDUNDANT * singular[:, :1]
        result[hard] = 0
        result[hard, : rows.shape[1]] = rows * kept[:, :, None]
        rank[hard] = kept.sum(axis=1)
    return result, rank


def remove_trend(
    flux: Array, variance: Array, good: Array, basis: Array, divisor: Array | None = None
) -> Detrended:
    """Subtract the least-squares fit of ``basis``, and divide by it or by ``divisor``.

    An empty basis means that ``flux`` is a fluctuation already. A segment is not ``valid`` if
    its trend comes within two standard errors of zero.
    """
    if not basis.shape[1]:
        ones, none = np.ones_like(flux), np.zeros(len(flux), dtype=int)
        return Detrended(flux, ones, ones, basis, basis, basis, none, none == 0)
    basis, rank = orthonormalize(basis * good[:, None])
    trend = (dot(basis, flux[:, None])[:, None] @ basis)[:, 0]
    floor: Array | float = 0.0
    normalized = divisor is None
    if divisor is None:
        divisor = trend
        spread = (basis * variance[:, None]) @ transpose(basis)
        floor = _SIGNIFICANCE**2 * np.einsum("nij,nij->nj", spread @ basis, basis)
    valid = np.all(~good | ((divisor > 0) & (divisor * divisor > floor)), axis=1)
    divisor = np.where(good & valid[:, None], divisor, 1.0)
    inverse = 1 / divisor
    shapes, probes = basis * inverse[:, None], basis * divisor[:, None]
    delta = (flux - trend) * inverse
    return Detrended(delta, trend, divisor, shapes, probes, basis, rank, valid, normalized)
