"""Select and clean each spectrum, and add up those that show one quasar."""

from dataclasses import replace

from ...core.pixels.sightline import Sightline
from ...errors import Reason
from ...io.find.families import families, kin_of
from ...io.source import Failure
from ...plugins.chosen import choose
from ...results.report import Outcome
from ...settings.settings import Settings
from ..account.path import offered
from ..clean import Cleaned, clean
from ..identity import Forest, noting, outcome_of
from ..select import select
from .combine import alike, combine, content, has_overlaps

#: What is known of a spectrum before it is cut, and its pixels unless it has failed or has been
#: added to another.
Begun = tuple[Forest, Cleaned | None]
_COMBINED = "combined with other views of its quasar"


def with_views(settings: Settings, lines: list[Sightline | Failure]) -> list[Begun]:
    if not settings.corrections.views:
        return [begin(settings, line) for line in lines]
    named = {
        n: own
        for n, own in enumerate(lines)
        if isinstance(own, Sightline) and (own.identifier or own.target or own.position)
    }
    kin, rows, begun = kin_of(list(named.values())), list(named), dict[int, Begun]()
    for family in families(kin):
        begun |= _family(settings, {rows[n]: named[rows[n]] for n in family})
    found = [begun.get(row) or _alone(settings, line) for row, line in enumerate(lines)]
    for row, own in zip(rows, kin.tolist(), strict=True):
        found[row][0].kin = own if own[-1] else None
    return found


def begin(settings: Settings, line: Sightline | Failure) -> Begun:
    """The forest holds nothing yet."""
    if isinstance(line, Failure):
        return Forest(Outcome(*line)), None
    forest, tables = Forest(Outcome(line.name, Reason.USED)), settings.mask_tables.items()
    forest.listed = tuple(n for n, table in tables if len(table.rows(line.names)))
    with noting(forest, line):
        selected = select(settings, line)
        forest.spans = offered(settings, selected)
        return forest, clean(settings, selected)
    return forest, None


def _alone(settings: Settings, line: Sightline | Failure) -> Begun:
    forest, cleaned = begin(settings, line)
    if cleaned is None or not has_overlaps(cleaned.line):
        return forest, cleaned
    with noting(forest, cleaned.line):
        return forest, combine(settings, [cleaned], halves=False)
    return forest, None


def _family(settings: Settings, lines: dict[int, Sightline]) -> dict[int, Begun]:
    """Those that are combined, or given twice. The others are left to go alone."""
    halves = settings.needs_exposures
    plain = replace(settings, noise=choose("noise", "errors")) if halves else settings
    begun, seen, rows = dict[int, Begun](), set[int](), []
    views = {row: begin(plain, line) for row, line in lines.items()}
    for row, (forest, cleaned) in views.items():
        if cleaned and (own := content(cleaned.line)) in seen:
            forest.outcome = outcome_of(cleaned.line, Reason.USED, "")
            begun[row] = forest.as_duplicate(), None
        elif cleaned:
            seen.add(own)
            rows.append((row, cleaned))
    groups = alike([cleaned for _, cleaned in rows]) if len(rows) > 1 else []
    for (leader, first), *others in ([rows[n] for n in own] for own in groups if len(own) > 1):
        forest = views[leader][0]
        begun[leader] = forest, None
        with noting(forest, first.line):
            merged = combine(settings, [first, *(own for _, own in others)], halves)
            merged.line.notes += (_COMBINED,)
            forest.spans, begun[leader] = offered(settings, merged), (forest, merged)
        for row, cleaned in others:
            outcome = outcome_of(cleaned.line, Reason.USED, f"added to {first.line.name}")
            outcome = outcome._replace(notes=(*outcome.notes, _COMBINED))
            begun[row] = Forest(outcome, listed=views[row][0].listed, leader=leader), None
        for row, (part, _) in views.items():  # such as the orders beyond the forest
            if part.outcome.reason == Reason.NO_FOREST:
                outcome = part.outcome._replace(
                    detail=f"a part of {first.line.name} without forest"
                )
                begun[row] = replace(part, outcome=outcome, leader=leader), None
    return begun
