"""Forests come back from their temporary file as they went in."""

from dataclasses import astuple

import numpy as np
import pytest

from lyaforest import Estimator
from lyaforest.errors import OutputError
from lyaforest.flow.chain import Flow
from lyaforest.running.spool import spool, unspool
from tests.helpers import mocks


@pytest.mark.parametrize(
    "instrument", [{}, {"preset": "desi"}, {"exposures": 4}, {"pixel_drift": 0.15}]
)
def test_the_round_trip(tmp_path, instrument):
    def forests():
        flow = Flow(Estimator(splits=["snr"])._settings)
        return flow.forests(mocks(4, **instrument)._source().lines)

    back = unspool(spool(forests(), tmp_path / "chunk"))
    assert all(own.segments for own in back) and not list(tmp_path.iterdir())
    np.testing.assert_equal(*([astuple(own) for own in each] for each in (back, forests())))


def test_no_forests_and_no_room(tmp_path):
    assert unspool(spool([], tmp_path / "chunk")) == []
    with pytest.raises(OutputError, match="TMPDIR"):
        spool([], tmp_path / "missing" / "chunk")
