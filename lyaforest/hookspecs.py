"""The hooks that plugins implement. Each returns ``{name: factory}``, a factory being a class or
function that takes the stage's options as keyword arguments."""

from collections.abc import Callable, Mapping
from typing import Any

import pluggy

__all__ = [
    "hookimpl",
    "lyaforest_continuum_providers",
    "lyaforest_formats",
    "lyaforest_gap_fillers",
    "lyaforest_masks",
    "lyaforest_noise_models",
    "lyaforest_trends",
    "lyaforest_weightings",
]

hookspec = pluggy.HookspecMarker("lyaforest")
#: Decorates a plugin's implementation of a hook.
hookimpl = pluggy.HookimplMarker("lyaforest")

Factories = Mapping[str, Callable[..., Any]]


@hookspec
def lyaforest_trends() -> Factories | None:
    """Name stages that follow `lyaforest.stages.Trend`."""


@hookspec
def lyaforest_gap_fillers() -> Factories | None:
    """Name stages that follow `lyaforest.stages.GapFiller`."""


@hookspec
def lyaforest_weightings() -> Factories | None:
    """Name stages that follow `lyaforest.stages.Weighting`."""


@hookspec
def lyaforest_continuum_providers() -> Factories | None:
    """Name stages that follow `lyaforest.stages.ContinuumProvider`."""


@hookspec
def lyaforest_masks() -> Factories | None:
    """Name stages that follow `lyaforest.stages.Mask`."""


@hookspec
def lyaforest_noise_models() -> Factories | None:
    """Name stages that follow `lyaforest.stages.NoiseModel`."""


@hookspec
def lyaforest_formats() -> Factories | None:
    """Name stages that follow `lyaforest.stages.Format`."""
