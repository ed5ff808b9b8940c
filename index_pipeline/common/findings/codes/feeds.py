"""What a live feed brings: rows that contradict each other, and prices set by judgement."""

from index_pipeline.common.findings.code import FindingCode, error, warning


class FeedCode(FindingCode):
    """Sources, events and overrides."""

    SOURCES_DISAGREE = warning(
        "A value in use differs from that of a [rival file](feeds.md#rival-files), a cancelled row "
        "misses a live event within 24 days, or an `event_id` seems to be used again"
    )
    REPEATED_ROW = warning("One file has the same payment twice, with no ids, and it counts once")
    TRADES_AFTER_EXIT = warning(
        "A member has a close within five days after its exit, or one on that day that is over 15% "
        "from the exit's amount"
    )
    OVERRIDE_SPANS_ACTION = error(
        "An override runs through a split or another change of capital", can_be_accepted=True
    )
    IMPORT_DOUBT = warning("`import` left a [doubt](vendors.md#doubts-that-stay)")
    UNRANKED_FILE = warning("A file matches none of its table's `sources`, so it only fills gaps")
