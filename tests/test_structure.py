"""The public names, and the direction of imports."""

import ast
import importlib
from pathlib import Path

import pytest

import lyaforest

PUBLIC = {
    "": "Corrections Cuts Estimator PartialSums Report Resolution Segments __version__ "
    "apply_window covariance export hookimpl provenance read write",
    ".diagnostics": "continuum_limit noise_check red_against_blue",
    ".errors": "LyaForestError MissingInformationError NoDataError OutputError PluginError "
    "ReadError SettingsError SpectrumError WorkerError",
    ".masks": "Absorbers BroadAbsorption Damped MetalLines NarrowLines Ranges SkyLines",
    ".noise": "Counts Moments band_covariance rebinned_covariance rule_of_thumb",
    ".planning": "Planner convert",
    ".plotting": "plot_budget plot_correlation plot_power plot_spectrum plot_window",
    ".plugins": "StageInfo available problems register unregister",
    ".simulate": "Continua DampedSystems Instrument Lognormal Metals Skewers Survey",
    ".stages": "Constant Continuum ContinuumProvider GapFiller Linear LowRedshift Masked "
    "MatrixWeighting MinimumVariance NoTrend Optimal OwnContinuumProvider Piecewise Pixels "
    "Polynomial PrincipalComponents Quasar RedSide Spline Supplied Template Trend Uniform "
    "Weighting",
    ".testing": "check_stage",
    ".warnings": "LeftOutWarning LyaForestWarning",
}
#: Each room imports only from those after it.
ROOMS = [
    *("__main__", "cli", "plotting", "diagnostics", "testing", "loaders", "estimator", "config"),
    *("exporting", "results", "planning", "noise", "simulate", "masks", "stages", "io"),
    *("resolution", "_plain", "plugins", "hookspecs", "_checks", "core", "warnings", "errors"),
    "_version",
]


@pytest.mark.parametrize("module", PUBLIC)
def test_the_public_names(module):
    found = importlib.import_module(f"lyaforest{module}")
    assert sorted(found.__all__) == PUBLIC[module].split()
    assert all(getattr(found, name).__doc__ for name in found.__all__)


def test_imports_run_one_way():
    root = Path(lyaforest.__file__).parent
    for path in set(root.rglob("*.py")) - {root / "__init__.py"}:
        parts = path.relative_to(root).with_suffix("").parts
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.level == len(parts):
                for name in [node.module] if node.module else [alias.name for alias in node.names]:
                    assert ROOMS.index(name.split(".")[0]) >= ROOMS.index(parts[0]), (path, name)
