"""How much power the spectrograph and the pixels let through."""

import numpy as np

from ..arrays import C_KMS, Array, dot, ratio
from .batch import Batch


class Damping:
    """The resolution and pixel windows of a batch, whose segments share one kind of blur."""

    def __init__(self, batch: Batch) -> None:
        blurs = [segment.line.blur for segment in batch.segments if segment.line.blur]
        self.kind = blurs[0].kind
        log = np.array([segment.grid.log for segment in batch.segments])[:, None]
        step = np.array([segment.grid.step for segment in batch.segments])[:, None]
        if blurs[0].values.ndim:
            self.values = batch.stack(blur.values for blur in blurs)
        else:
            self.values = np.array([blur.values for blur in blurs])[:, None]
        self.wavelength = np.where(batch.inside, batch.wavelength, batch.wavelength[:, :1])
        self._log, self._step = log, step
        if self.kind in ("velocity", "wavelength"):
            self.values = (self.values / self.pixel_size(self.kind == "velocity")) ** 2

    def pixel_size(self, velocity: bool) -> Array:
        """Size of each pixel in km/s or Angstrom, broadcastable to (segments, size)."""
        if velocity and self._log.all():
            return C_KMS * self._step
        size = np.where(self._log, self._step * self.wavelength, self._step)
        return C_KMS * size / self.wavelength if velocity else size

    def step(self, velocity: bool, emphasis: Array) -> Array:
        """Mean pixel size of each segment under weights that sum to one."""
        size = self.pixel_size(velocity)
        return size[:, 0] if size.shape[1] == 1 else dot(size, emphasis)

    def __call__(self, phase: Array, emphasis: Array) -> Array:
        """The factor on the power at ``phase`` radians per pixel, averaged along each segment."""
        if self.kind == "ideal":
            return np.ones((len(emphasis), phase.shape[-1]))
        if self.kind == "matrix":
            kernel = dot(self.values, emphasis[:, None])
            kernel = ratio(kernel, kernel.sum(axis=1, keepdims=True))
            waves = np.exp(1j * phase[..., None] * np.arange(kernel.shape[1]))
            return np.abs(waves @ kernel[:, :, None])[..., 0] ** 2
        pixel = np.sinc(phase / (2 * np.pi)) ** 2
        if self.values.shape[1] == 1:
            return pixel * np.exp(-(phase**2) * self.values)
        # Two Gaussians match the mean and the variance of sigma squared along the segment.
        mean = dot(self.values, emphasis)[:, None]
        spread = np.minimum(np.sqrt(dot((self.values - mean) ** 2, emphasis))[:, None], mean)
        both = np.exp(-(phase**2) * (mean - spread)) + np.exp(-(phase**2) * (mean + spread))
        return pixel * both / 2
