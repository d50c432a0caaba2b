"""The flow of every measurement: survey the input, plan, measure chunk by chunk, add up."""

from contextlib import closing
from os import PathLike

from ..errors import Reason
from ..flow.pilot.fit import extend_plan, make_plan
from ..flow.pilot.plan import Plan
from ..io.source import Source
from ..results.notices import warn_of_idle_masks
from ..results.report import Report, Tally, log
from ..settings.settings import Settings
from .archive import Totals
from .checkpoint import Checkpoint, Progress
from .passes import Passes, Work
from .workers import Running, open_workers


def gather(
    settings: Settings,
    source: Source,
    work: Work,
    running: Running,
    report: Report | None = None,
    plan: Plan | None = None,
    checkpoint_file: str | PathLike[str] | None = None,
) -> Totals:
    checkpoint = Checkpoint(checkpoint_file, settings, report)
    with open_workers(running) as workers, closing(Passes(settings, workers)) as passes:
        if checkpoint.found is None:
            progress = Progress(workers.count, source.fingerprint() if checkpoint_file else "")
            survey = passes.survey(source, progress.division)
            warn_of_idle_masks(settings, survey.listed)
            progress.sizes, progress.duplicates = passes.sizes, survey.duplicates()
            pilot = survey.pilot(progress.duplicates)
            plan = extend_plan(settings, plan, pilot) if plan else make_plan(settings, pilot)
            totals = Totals(plan, Tally(report), keys=survey.keys())
            checkpoint.save(totals, progress)
        else:
            totals, progress = checkpoint.found
            if not passes.resume(source, progress, totals.keys):
                raise checkpoint.other_input()
        for sums, outcomes in passes.measure(work, totals.plan, progress):
            totals.sums.merge(sums)
            totals.tally.add(outcomes)
            progress.done += 1
            checkpoint.save(totals, progress)
            log.debug("measured chunk %d of %d", progress.done, len(progress.sizes))
    log.info("used %d of %d spectra", totals.tally.counts[Reason.USED], totals.tally.counts.total())
    return totals


def plan_only(settings: Settings, source: Source, running: Running) -> Plan:
    with open_workers(running) as workers:
        survey = Passes(settings, workers).survey(source, workers.count, hold=False)
    return make_plan(settings, survey.pilot(survey.duplicates()))
