import pytest

from lyaforest.testing import check_stage


@pytest.mark.parametrize(
    "kind, stage",
    [
        ("trend", "cosines:terms=4"),
        ("gaps", "neighbours"),
        ("weighting", "fixed-signal"),
        ("continua", "bumps"),
        ("masks", "noisy-pixels:factor=4"),
        ("noise", "floor"),
    ],
)
def test_contract(kind, stage):
    check_stage(kind, stage)


def test_format(tmp_path):
    (tmp_path / "one.jsonl").write_text('{"wavelength": [4000, 4001], "flux": [1.0, 0.9]}')
    check_stage("format", "json-lines", sample=tmp_path / "one.jsonl")
