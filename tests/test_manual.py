"""The commands that the README and the manual print."""

import re
import shlex
from pathlib import Path

import pytest
from astropy.table import QTable

from lyaforest import provenance
from lyaforest.cli.parser import make_parser

ROOT = Path(__file__).parents[1]


def commands(page):
    text = (ROOT / page).read_text("utf-8").replace("\\\n", " ")
    return [shlex.split(line) for line in re.findall(r"(?m)^ +(?:\$ )?lyaforest (.*)", text)]


@pytest.mark.parametrize(
    "page",
    [
        "README.rst",
        *sorted(
            str(own.relative_to(ROOT))
            for own in ROOT.glob("docs/**/*.rst")
            if "api" not in own.parts
        ),
    ],
)
def test_every_command_parses(page):
    assert all(make_parser().parse_args(own).command == own[0] for own in commands(page))


def test_the_first_tutorial(cli, tmp_path):
    assert [cli(*own)[0] for own in commands("docs/tutorials/first.rst")] == [0, 0]
    assert provenance(QTable.read(tmp_path / "power.ecsv"))["used"] > 390


def test_the_readme_on_real_files(cli, data, tmp_path):
    for path in [data / "exposures", *sorted(data.glob("boss/spec-*"))[:20]]:
        (tmp_path / path.name).symlink_to(path)
    assert [cli(*own)[0] for own in commands("README.rst")] == [0, 0, 0, 0]
    assert provenance(QTable.read(tmp_path / "quasar.ecsv"))["used"] == 4
