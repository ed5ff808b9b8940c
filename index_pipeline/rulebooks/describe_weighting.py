"""A rulebook's weighting in plain words."""

from collections.abc import Iterable, Iterator

from index_pipeline.common.formatting import percent
from index_pipeline.rulebooks.conditions import Condition, in_words
from index_pipeline.rulebooks.field_types import SortKey
from index_pipeline.rulebooks.weighting import Weighting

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
    for class_cap in weighting.class_caps.values():
        yield f"The cap is {percent(class_cap.cap)} for {_those(class_cap.pick, class_cap.where)}."
    for group in weighting.groups.values():
        members = f"each {group.per}" if group.per else _those(group.pick, group.where)
        yield f"Together at most {percent(group.limit)}: {members}."
    if weighting.group_limits in _GROUP_ORDER:
        yield _GROUP_ORDER[weighting.group_limits]
    if weighting.cap < 1:
        yield f"If the caps cannot reach 100%, {_if_caps_too_tight(weighting)}."


def _scheme(weighting: Weighting) -> str:
    size = weighting.by or f"the Python step {weighting.python}"
    words = "equally" if size == "equal" else f"by {size}"
    bounds = []
    if weighting.cap < 1:
        bounds.append(f"at most {percent(weighting.cap)}")
    if weighting.floor > 0:
        bounds.append(f"at least {percent(weighting.floor)}")
    if bounds:
        words += f", each {' and '.join(bounds)}"
    return words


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
