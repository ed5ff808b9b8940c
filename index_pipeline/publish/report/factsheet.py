"""Gathers all that an index's page shows."""

import datetime as dt
from dataclasses import dataclass
from typing import Any

from index_pipeline.analysis.performance import turnover
from index_pipeline.common.errors import PipelineError
from index_pipeline.pipeline.status import next_review_of
from index_pipeline.publish.report import audit
from index_pipeline.publish.report.members import Composition, composition, master_of
from index_pipeline.publish.report.records import by_security
from index_pipeline.publish.report.returns import Track, tracks_of
from index_pipeline.publish.report.selection import Selection, selection_of
from index_pipeline.review.schedule import ReviewDates
from index_pipeline.rulebooks.describe import sections
from index_pipeline.store.stored_index import StoredIndex


@dataclass
class Factsheet:
    id: str
    name: str
    description: str
    currency: str
    last_day: dt.date
    names: dict[str, str | None]  # of all securities
    tracks: list[Track]
    composition: Composition
    reviews: list[dict[str, Any]]  # oldest first
    divisors: audit.DivisorLog
    findings: audit.Findings
    restatements: list[audit.Restatement]
    selection: Selection | None
    next_review: ReviewDates | None
    rules: dict[str, list[str]]

    @property
    def lead(self) -> Track:
        """The variant that stands for the index where there is room for one."""
        return self.tracks[0]

    @property
    def years(self) -> list[int]:
        return sorted({year for track in self.tracks for year in track.years}, reverse=True)

    @property
    def year_turnover(self) -> float | None:
        """Of the reviews in the last twelve months, once the index is that old."""
        since = self.lead.starts["1Y"]
        if min(track.first_day for track in self.tracks) > since:
            return None
        return sum(r["turnover"] or 0.0 for r in self.reviews if r["effective_date"] > since)


def factsheet(published: StoredIndex, findings: audit.Findings) -> Factsheet:
    document, master = published.rulebook_document, master_of(published)
    tracks, reviews = tracks_of(published), turnover(published)
    try:
        rulebook = published.rulebook
        rules, wording = rulebook.rules_on(published.last_day), sections(rulebook)
    except PipelineError as error:
        # As when its Python step is not installed here. The published figures need no rules.
        rulebook, rules, wording = None, None, {"Not available": [str(error)]}
    return Factsheet(
        id=published.id,
        name=rules.name if rules else document["name"],
        description=rules.description if rules else document.get("description", ""),
        currency=document["currency"],
        last_day=published.last_day,
        names=by_security(master, "name"),
        tracks=tracks,
        composition=composition(
            published, tracks[0].variant, master, _behind_close(reviews, published), rules
        ),
        reviews=reviews,
        divisors=audit.divisor_log(published),
        findings=findings,
        restatements=audit.restatements_of(published),
        selection=selection_of(published, rulebook) if rulebook else None,
        next_review=next_review_of(published) if rulebook else None,
        rules=wording,
    )


def _behind_close(reviews: list[dict[str, Any]], published: StoredIndex) -> str:
    """The review whose members made the last close: one effective that evening did not."""
    earlier = [review for review in reviews if review["effective_date"] < published.last_day]
    return (earlier[-1] if earlier else reviews[0])["review"]
