import pytest

from lyaforest.testing import check_stage


@pytest.mark.parametrize(
    "kind, stage",
    [
        ("trend", "cosines:terms=4"),
        ("gaps", "neighbours"),
        ("weighting", "fixed-signal"),
        ("continua", "bumps"),
    ],
)
def test_contract(kind, stage):
    check_stage(kind, stage)
