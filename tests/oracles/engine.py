"""A way into the estimator, to compare its raw sums with an oracle's."""

from lyaforest.flow.chain import Flow
from lyaforest.flow.detrend import batches
from lyaforest.flow.measure import engine
from lyaforest.flow.pilot.fit import make_plan
from lyaforest.flow.weigh import weighted
from lyaforest.io.inputs import as_source


def first_batch(estimator, spectrum):
    """The engine for one spectrum of one segment, and its plan."""
    settings = estimator._settings
    (segment,) = Flow(settings).forests(as_source(spectrum).lines)[0].segments
    plan = make_plan(settings, {segment.cell: [segment]})
    return engine(settings, weighted(settings, plan, next(batches([segment], settings)))), plan
