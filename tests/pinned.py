"""What a release promises: its public surface, and its numbers for a spread of settings.

To pin a release, run ``python -m tests.pinned FOLDER`` with that release installed.
"""

import importlib
import inspect
import json
import sys
import warnings
from pathlib import Path

import numpy as np

from lyaforest import Estimator, plugins, write
from lyaforest.cli.parser import make_parser
from lyaforest.simulate import Continua, DampedSystems, Instrument, Metals, Survey

MODULES = "diagnostics errors hookspecs loaders masks noise planning plotting plugins resolution"
MODULES += " results simulate stages testing warnings cli"
BINS = {"z_bins": [2.3, 2.7, 3.1], "k_bins": "0.001, 0.004, 0.01, 0.02 s/km"}
SDSS = Instrument.preset("sdss")
SAMPLES = {
    "sdss": Survey(SDSS, 40, z_qso=(2.9, 3.2), seed=1),
    "faint": Survey(SDSS.changed(snr=(0.3, 2)), 60, z_qso=(2.9, 3.2), seed=2),
    "desi": Survey("desi", 8, z_qso=3.0, seed=3),
    "echelle": Survey("hires", 2, z_qso=3.0, seed=4),
    "exposures": Survey(SDSS.changed(exposures=4), 20, z_qso=3.0, seed=5),
    "rebinned": Survey(SDSS.changed(rebin=0.3), 20, z_qso=3.0, seed=6),
    "damped": Survey(SDSS, 30, z_qso=3.0, seed=7, damped=DampedSystems(2)),
    "red": Survey(
        *(SDSS, 40),
        **{"z_qso": (2.2, 3.2), "seed": 8, "rest_range": "1040, 1510 AA"},
        **{"metals": Metals(), "continua": Continua(ripple=0.03)},
    ),
}
#: The sample, the method that is called, and the settings.
RUNS = {
    **{name: (name, "estimate", {}) for name in ("sdss", "faint", "desi", "rebinned", "damped")},
    "echelle": ("echelle", "estimate", {"k_bins": None, "trend": "piecewise", "masks": "narrow"}),
    "paper": ("sdss", "estimate", {"corrections": False, "gaps": "masked"}),
    "uniform": ("sdss", "estimate", {"weighting": "uniform", "trend": "spline"}),
    "optimal": ("desi", "estimate", {"weighting": "optimal"}),
    "continuum": ("sdss", "estimate", {"trend": "continuum", "noise": "counts"}),
    "noiseless": ("sdss", "estimate", {"trend": "constant", "noise": "none"}),
    "difference": ("exposures", "estimate", {"noise": "difference"}),
    "cross": ("exposures", "estimate", {"noise": "cross"}),
    "side-band": ("red", "estimate", {"side_band": True, "continua": "red-side"}),
    "correlation": ("sdss", "correlation", {}),
    "transmission": ("sdss", "mean_transmission", {}),
}


def surface():
    """Every public name with its arguments, every stage with its options, and every flag."""
    found = {}
    for module in ("lyaforest", *(f"lyaforest.{name}" for name in MODULES.split())):
        imported = importlib.import_module(module)
        found[module] = []
        for name in imported.__all__:
            value = getattr(imported, name)
            found[f"{module}.{name}"] = _arguments(value)
            for member in dir(value) if inspect.isclass(value) else ():
                if not member.startswith("_") and not hasattr(OSError, member):
                    found[f"{module}.{name}.{member}"] = _arguments(getattr(value, member))
    for info in plugins.available():
        found[f"{info.kind} {info.name}"] = _arguments(info.factory)
    for command, parser in make_parser()._subparsers._group_actions[0].choices.items():
        found |= {f"lyaforest {command} {flag}": [] for flag in parser._option_string_actions}
    return found


def _arguments(value):
    """Their names. A star marks those that only a keyword gives, and = those with a default."""
    try:
        found = inspect.signature(value).parameters.values() if inspect.isroutine(value) else ()
        found = inspect.signature(value).parameters.values() if inspect.isclass(value) else found
    except ValueError:
        return []
    return [
        "*" * (p.kind is p.KEYWORD_ONLY) + p.name + "=" * (p.default is not p.empty)
        for p in found
        if not p.name.startswith("_") and p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD)
    ]


def run(name, estimator=None):
    sample, method, settings = RUNS[name]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        table = getattr(estimator or Estimator(**BINS | settings), method)(SAMPLES[sample])
    return table[np.asarray(table["index"]) < 12]


if __name__ == "__main__":
    folder = Path(sys.argv[1])
    rows = (f"{json.dumps(name)}: {json.dumps(value)}" for name, value in surface().items())
    (folder / "surface.json").write_text("{\n" + ",\n".join(rows) + "\n}\n")
    (folder / "numbers").mkdir()
    for name in RUNS:
        write(run(name), folder / "numbers" / f"{name}.fits")
