"""Masks by name, as config files and flags give them."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ..arguments import checks
from ..arguments.plain import build, options_held, parse_spec
from ..errors import SettingsError
from .base import Mask
from .broad import BroadAbsorption
from .damped import Damped
from .metals import Absorbers, MetalLines
from .narrow import NarrowLines
from .ranges import Ranges
from .sky import SkyLines

MASKS: dict[str, type[Mask]] = {
    "absorbers": Absorbers,
    "bal": BroadAbsorption,
    "dla": Damped,
    "lines": MetalLines,
    "narrow": NarrowLines,
    "ranges": Ranges,
    "sky": SkyLines,
}


def choose_masks(given: Any) -> tuple[Mask, ...]:
    single = isinstance(given, str | Mapping | Mask) or not isinstance(given, list | tuple | None)
    return tuple(_choose(item) for item in ([given] if single else given or ()))


def _choose(given: Any) -> Mask:
    if isinstance(given, Mask):
        return given
    if isinstance(given, str | Path) and str(given) not in MASKS and os.path.isfile(given):  # noqa: PTH113
        return Ranges(file=given)
    if not isinstance(given, str | Mapping):
        raise SettingsError(f"masks takes names or objects from lyaforest.masks; got {given!r}")
    name, options = parse_spec(given, "a mask")
    return build(MASKS[checks.choice(name, MASKS, "mask")], options, f"the mask {name!r}")


def describe_mask(mask: Mask) -> dict[str, Any]:
    name = next((name for name, kind in MASKS.items() if type(mask) is kind), type(mask).__name__)
    return {"name": name, **options_held(mask)}
