"""The flow of every measurement: survey, plan, measure, add up."""

from contextlib import closing
from dataclasses import dataclass, field

from ..core.sums import Sums
from ..io.source import Source
from .passes import Passes, Work
from .pilot import make_plan
from .plan import Plan
from .report import Report, Tally
from .settings import Settings
from .workers import Running, workers


@dataclass
class Totals:
    plan: Plan
    tally: Tally
    sums: Sums = field(default_factory=Sums)


def gather(
    settings: Settings, source: Source, work: Work, running: Running, report: Report | None
) -> Totals:
    with workers(running) as pool, closing(Passes(settings, *pool, running.progress)) as passes:
        survey = passes.survey(source)
        duplicates = survey.duplicates()
        totals = Totals(make_plan(settings, survey.pilot(duplicates)), Tally(report))
        for sums, outcomes in passes.measure(work, totals.plan, duplicates):
            totals.sums.merge(sums)
            totals.tally.add(outcomes)
    return totals
