"""A rulebook's weighting in plain words."""

from collections.abc import Iterable, Iterator

from index_pipeline.common.formatting import percent
from index_pipeline.rulebooks.conditions import Condition, in_words
from index_pipeline.rulebooks.field_types import SortKey
from index_pipeline.rulebooks.weighting import Stage, TopStage, Weighting

_GROUP_ORDER = {
    "before_caps": "Group limits apply first; what a cap frees does not flow back into a group.",
    "after_caps": "Group limits apply last, scaling the whole group by one factor.",
}


def ranking_in_words(keys: Iterable[SortKey]) -> str:
    return f"by {', then '.join(map(str, keys))}"


def _those(pick: str | None, where: Condition | None) -> str:
    return f"those with {in_words(where)}" if where else f"those taken as {pick}"


def weighting_in_words(weighting: Weighting) -> Iterator[str]:
    ladder = weighting.ladder
    if ladder:
        fixed = ", ".join(map(percent, ladder.weights))
        order = among_in_words(ladder.where) + ranking_in_words(ladder.by)
        yield f"Fixed weights of {fixed} are given, {order}."
    yield f"{'The rest' if ladder else 'All'} are weighted {_scheme(weighting)}."
    if weighting.level:
        yield (
            f"The listings of one {weighting.level} count as one company, for caps and floors too, "
            "and divide its weight by the same measure."
        )
    for class_cap in weighting.class_caps.values():
        yield f"The cap is {percent(class_cap.cap)} for {_those(class_cap.pick, class_cap.where)}."
    for group in weighting.groups.values():
        members = f"each {group.per}" if group.per else _those(group.pick, group.where)
        yield f"Together at most {percent(group.limit)}: {members}."
    if weighting.group_limits in _GROUP_ORDER:
        yield _GROUP_ORDER[weighting.group_limits]
    if weighting.cap < 1 or weighting.cap_column:
        yield f"If the caps cannot reach 100%, {_if_caps_too_tight(weighting)}."
    for number, stage in enumerate(weighting.stages, 1):
        yield _stage(number, stage)
    columns = weighting.cap_column or weighting.floor_column
    if weighting.stages and (
        weighting.cap < 1 or weighting.floor or weighting.class_caps or columns
    ):
        yield "The caps and floors hold in every stage too."
    if any(stage.has_trigger for stage in weighting.stages):
        yield "The stages are repeated until no trigger is met."


def _scheme(weighting: Weighting) -> str:
    size = weighting.by or f"the Python step {weighting.python}"
    words = "equally" if size == "equal" else f"by {size}"
    bounds = []
    if weighting.cap_column:
        bounds.append(f"at most its {weighting.cap_column}")
    elif weighting.cap < 1:
        bounds.append(f"at most {percent(weighting.cap)}")
    if weighting.floor_column:
        bounds.append(f"at least its {weighting.floor_column}")
    elif weighting.floor > 0:
        bounds.append(f"at least {percent(weighting.floor)}")
    if bounds:
        words += f", each {' and '.join(bounds)}"
    return words


def _stage(number: int, stage: Stage) -> str:
    title = f"Stage {number}, per {stage.level or 'security'}"
    if stage.cap:
        trigger, cap = percent(stage.cap.if_above), percent(stage.cap.to)
        return f"{title}: if a weight is above {trigger}, all are capped at {cap}."
    assert stage.top
    return (
        f"{title}: take {_top_set(stage.top)}. {_top_trigger(stage.top)}: {_top_bounds(stage.top)}."
    )


def _top_set(top: TopStage) -> str:
    if top.above is not None:
        words = f"the weights above {percent(top.above)}"
    elif top.within is not None:
        words = f"the largest weights that fit within {percent(top.within)}"
    else:
        words = f"the {top.largest} largest weights"
    counts = []
    if top.at_least:
        counts.append(f"at least {top.at_least}")
    if top.at_most:
        counts.append(f"at most {top.at_most}")
    return f"{words}, but {' and '.join(counts)} of them" if counts else words


def _top_trigger(top: TopStage) -> str:
    if top.if_total_above is not None:
        return f"If their total is above {percent(top.if_total_above)}"
    if top.if_total_at_least is not None:
        return f"If their total is {percent(top.if_total_at_least)} or more"
    return "Always"


def _top_bounds(top: TopStage) -> str:
    bounds = []
    if top.to_total < 1:
        bounds.append(f"together at most {percent(top.to_total)}")
    if top.floor > 0:
        bounds.append(f"each at least {percent(top.floor)}")
    if top.cap < 1:
        bounds.append(f"each at most {percent(top.cap)}")
    if top.boundary == "remainder":
        bounds.append("the next keeps its weight, up to what they leave or else the others' cap")
    if top.others_cap < 1:
        bounds.append(f"every other at most {percent(top.others_cap)}")
    if top.keep_order:
        bounds.append("no other above the smallest of them")
    return ", ".join(bounds)


def _if_caps_too_tight(weighting: Weighting) -> str:
    match weighting.if_caps_too_tight:
        case "relax":
            return "all rise by one factor, with a warning"
        case "fail":
            return "the run stops"
        case "overflow":
            return f"the remainder goes to {_those(None, weighting.overflow_to)}, with a warning"


def among_in_words(where: Condition | None) -> str:
    return f"among those with {in_words(where)}, " if where else ""
