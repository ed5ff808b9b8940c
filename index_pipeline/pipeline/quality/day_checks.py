"""Days that are doubtful as a whole: their closes repeat, or their level moves too far."""

import datetime as dt

import numpy as np

from index_pipeline.common.findings.codes.members import MemberCode
from index_pipeline.common.findings.finding import Finding
from index_pipeline.common.formatting import percent
from index_pipeline.engine.passes import Calculation
from index_pipeline.pipeline.quality.calendar_ends import with_cause
from index_pipeline.pipeline.quality.impact import BASIS_POINTS, impact_bp
from index_pipeline.pipeline.quality.member_days import MemberDays

_REPEATED_SHARE = 0.8  # on real days, at most 6% of closes were unchanged
_ENOUGH_MEMBERS = 5  # with fewer on an exchange, its other securities are looked at too
_SESSIONS_COMPARED = 5
_FEWEST_SESSIONS = 2
_LONGEST_REPEAT = 10  # sessions; after these, a market is taken not to have been moving
_CHANCE = 1e-3


def repeated_closes(held: MemberDays) -> list[Finding]:
    """Find the days that repeat the closes before, for all members or for one exchange's."""
    unchanged = held.is_fresh & (held.returns == 1)
    if not unchanged.any():
        return []
    names, exchange = held.member_exchanges
    shape = (len(held.distinct_days), len(names))
    cells = np.arange(0, np.prod(shape), len(names)).repeat(np.diff(held.day_starts))
    cells += exchange
    fresh_counts = np.bincount(cells[held.is_fresh], minlength=np.prod(shape)).reshape(shape)
    same_counts = np.bincount(cells[unchanged], minlength=np.prod(shape)).reshape(shape)
    suspect = (same_counts > 0) & (same_counts >= _REPEATED_SHARE * fresh_counts)

    findings = []
    for place in np.flatnonzero(suspect.any(axis=1)):
        day = held.distinct_days[place].item()
        entries = np.arange(*held.day_starts[place : place + 2])
        is_open = np.array([held.calendar(name).is_session(day) for name in names])
        entries = entries[held.is_fresh[entries] & is_open[exchange[entries]]]
        groups = [("members", entries, held.keys[entries])]
        for own in np.flatnonzero(suspect[place] & is_open):
            listed = entries[exchange[entries] == own]
            keys = held.keys[listed]
            if len(keys) < _ENOUGH_MEMBERS:
                everyone = np.arange(len(held.security_ids))
                _, places = held.market.securities.labels_on(
                    "exchange", everyone, np.datetime64(day)
                )
                keys = everyone[places == own]
            groups.append((f"securities of {names[own] or 'no exchange'}", listed, keys))
        for who, members, keys in groups:
            finding = _repeat(held, day, who, keys, float(held.weights(members).sum()))
            if finding:
                findings.append(with_cause(finding, held.calendars_of(members), day))
                break
    return findings


def _repeat(
    held: MemberDays, day: dt.date, who: str, keys: np.ndarray, weight: float
) -> Finding | None:
    """Report a group's unchanged closes, if it had been moving so that chance is ruled out."""
    closes = held.quotes.closes
    row = int(closes.row_of(np.datetime64(day)))
    keys = keys[closes.rows[row, keys] == row]
    rows = np.arange(max(2, row - _LONGEST_REPEAT - _SESSIONS_COMPARED), row + 1)
    if not len(keys) or len(rows) <= _FEWEST_SESSIONS:
        return None
    returns = closes.values[np.ix_(rows, keys)] / closes.values[np.ix_(rows - 1, keys)]
    fresh = (closes.rows[np.ix_(rows, keys)] == rows[:, None]) & ~np.isnan(returns)
    counts, same = fresh.sum(axis=1), (fresh & (returns == 1)).sum(axis=1)
    repeats = same >= _REPEATED_SHARE * counts  # true also of a day when none of them traded
    if not repeats[-1] or repeats.all():
        return None
    # Yesterday's file may have been a repeat as well, so the comparison ends before that.
    last_moving = np.flatnonzero(~repeats)[-1]
    earlier = np.flatnonzero(counts[: last_moving + 1])[-_SESSIONS_COMPARED:]
    was_moving = same[earlier] < counts[earlier] / 2
    if was_moving.sum() < max(_FEWEST_SESSIONS, len(earlier) - 1):
        return None
    earlier = earlier[was_moving]
    chance_for_one = (same[earlier].sum() + 1) / (counts[earlier].sum() + 2)
    if chance_for_one ** same[-1] > _CHANCE:
        return None
    usual_move = float(np.median(np.abs(returns[earlier][fresh[earlier]] - 1)))
    return MemberCode.REPEATED_CLOSES.finding(
        f"{same[-1]} of {counts[-1]} {who} have the close of the day before, in a market that "
        "had been moving",
        "Get the day's file again. If the exchange was closed, add the day to the holidays table.",
        date=day,
        impact_bp=impact_bp(weight, usual_move),
    )


def level_moves(calculation: Calculation) -> list[Finding]:
    """Find the days on which a level moves beyond `checks.level_move_limit`."""
    rulebook, blocks = calculation.rulebook, calculation.ledger.closing_blocks
    if not blocks or not any(each.rules.checks.level_move_limit for each in rulebook.versions):
        return []
    days = np.concatenate([block.days for block in blocks])
    levels = np.concatenate([block.levels for block in blocks])
    before = calculation.state_before.levels.levels or levels[0]
    moves = levels / np.vstack([before, levels[:-1]]) - 1
    # A variant has no move on its base date, where it takes its base value.
    moves[days[:, None] <= calculation.ledger.published_from] = 0
    findings = []
    for day, day_moves in zip(days.tolist(), moves, strict=True):
        limit = rulebook.rules_on(day).checks.level_move_limit
        widest = int(np.abs(day_moves).argmax())
        if limit and abs(day_moves[widest]) > limit:
            findings.append(
                MemberCode.LEVEL_MOVE.finding(
                    f"the {rulebook.variants[widest]} level moves {day_moves[widest]:+.2%}, and "
                    f"the rulebook's limit is {percent(limit)}",
                    "Check the day's closes, rates and actions. If they are right, accept this.",
                    date=day,
                    impact_bp=float(abs(day_moves[widest]) * BASIS_POINTS),
                )
            )
    return findings
