"""The causes of changes, and the names of reviews, in words."""

from index_pipeline.common.reference.terms import ReviewKind
from index_pipeline.common.schema.passes import ChangeCause
from index_pipeline.engine.review.schedule import is_scheduled

_CAUSES: dict[str, str] = {
    ChangeCause.FLAG: "removal for a flag",
    ChangeCause.FOLLOW: "change of eligibility",
    ChangeCause.REFILL: "refill from the reserve",
    ChangeCause.RESIZE: "resizing",
}


def cause_in_words(cause: str) -> str:
    """Spell out a rule of `between_reviews`. Actions and decisions keep the names of the data."""
    return _CAUSES.get(cause, cause)


def review_in_words(review: str) -> str:
    """Name a review by its id, which has its month or its day, and maybe its kind."""
    if is_scheduled(review):
        when, _, name = review.partition(" ")
        return f"{name} review of {when}".lstrip()
    kind, _, day = review.rpartition(" ")
    if kind == ReviewKind.GIVEN:
        return f"given holdings of {day}"
    return f"{kind.replace('_', '-')} of {day}"
