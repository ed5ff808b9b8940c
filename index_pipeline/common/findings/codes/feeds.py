"""What a live feed brings: rows that contradict each other, and prices set by judgement."""

from index_pipeline.common.findings.code import FindingCode, error, warning


class FeedCode(FindingCode):
    """Sources, events and overrides.

    But for the last, each is about a value that an index uses, and belongs to that index.
    """

    SOURCES_DISAGREE = warning(
        "A row that is not used has another close, rate, term, holding or column than the one that "
        "is. Not for a later version of an event, nor for a correction of a published day"
    )
    REPEATED_ROW = warning("One file has the same payment twice, with no ids, and it counts once")
    TRADES_AFTER_EXIT = warning("A member has a close within five days after it left by an exit")
    OVERRIDE_SPANS_ACTION = error(
        "An override holds on both sides of a split, or of another change of capital",
        can_be_accepted=True,
    )
    IMPORT_DOUBT = warning(
        "`import` left a doubt in the table `doubts`. Every run repeats it until it is accepted"
    )
    UNRANKED_FILE = warning(
        "A file matches none of its table's `sources` in settings.yaml, so it only fills gaps"
    )
