"""The normalisation bias of a redshift bin, smoothed. `..transform.modulation` measures it."""

from collections.abc import Callable

import numpy as np

from ..arrays import Array, ratio


def drop(model: Callable[[Array], Array], trend_k: float) -> float:
    """The power in the trend's modes, below ``trend_k``, over that in their stand-ins, if lower.

    The lowest modes are hardly measured, so the fall over the next octave counts too. A rise
    towards k = 0 is not followed, since the continuum is its likelier cause.
    """
    power = model(trend_k * (np.arange(32) + 0.5) / 8)
    trend, stand_ins, beyond = power[:8].mean(), power[8:16].mean(), power[16:].mean()
    return float(np.clip(min(trend / stand_ins, stand_ins / beyond), 0.5, 1))


def smooth_share(
    k: Array, bias: Array, measured: Array, signal: Array, variance: Array
) -> tuple[Array, Array]:
    """The bias as a smooth share of the power, and the smoothed power that it is a share of.

    Band by band the bias is noisy in a small sample, so it is filtered towards one constant, as
    far as the noise calls for. A large sample keeps its dependence on k. Where no signal is
    detected there is none to inflate, and the share goes to zero.
    """
    information = ratio(signal**2, variance)
    level = float(ratio(information @ ratio(measured, signal), information.sum()))
    expected = signal * np.clip(level, 0.1, None)
    trust = information / (information + 100)
    power = np.maximum(trust * measured + (1 - trust) * expected, 0.1 * expected)
    share = ratio(bias, power)
    mean = float(ratio(information @ share, information.sum()))
    size = max(abs(mean), 0.005)
    near = np.exp(-0.5 * (np.subtract.outer(np.log(k), np.log(k)) / 0.7) ** 2) * size**2
    gain = near * (information / (2 * size))
    smooth = mean + np.linalg.solve(np.eye(len(k)) + gain, gain @ (share - mean))
    detected = max(level, 0) ** 2 * information.sum()  # the squared significance of the signal
    return smooth * detected / (detected + 9), power
