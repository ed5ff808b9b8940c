"""A manifest lists little more than what its commit changed, and each commit still reads whole."""

import json
import math
import random

import pytest

from index_pipeline.store.manifests import Section
from index_pipeline.store.store import Store


def commit(store, sections):
    with store.draft() as draft:
        return store.commit(draft, "run", sections)


def test_every_commit_reads_as_a_dictionary_that_was_changed_in_the_same_way(tmp_path):
    store, chance, held, expected = Store(tmp_path), random.Random(1), {}, []
    for number in range(40):
        names = chance.sample([f"s{n}" for n in range(30)], 20 if number == 0 else 2)
        changes = {name: None if chance.random() < 0.2 else number for name in names}
        commit(
            store, {name: None if n is None else Section({"n": n}) for name, n in changes.items()}
        )
        held = {name: n for name, n in (held | changes).items() if n is not None}
        expected.append(held)

    history = list(Store(tmp_path).history())[::-1]
    assert any("base" in each.manifest for each in history)
    for each, wanted in zip(history, expected, strict=True):
        assert each.sections.keys() == wanted.keys()
        for name in (f"s{n}" for n in range(30)):
            assert each.section(name).facts.get("n") == wanted.get(name)


@pytest.mark.exhaustive
def test_changing_each_section_in_turn_lists_each_a_logarithmic_number_of_times(tmp_path):
    store, names = Store(tmp_path), [f"s{n}" for n in range(64)]
    commit(store, dict.fromkeys(names, Section()))
    listed = sum(len(commit(store, {name: Section()}).manifest["sections"]) for name in names)
    assert listed <= 64 * math.log2(64)  # and not 64 × 64


def test_facts_come_back_exactly_and_are_plain_json(tmp_path):
    facts = {"floats": [0.1 + 0.2, 5e-324, 1e22, -0.0, 3.0, math.inf], "file": "caf\u00e9.yaml"}
    for own in (facts, facts | {"file": "caf\udce9.yaml"}):  # a path that is not UTF-8
        section = commit(Store(tmp_path), {"s": Section(own)}).section("s")
        assert repr(section.facts) == repr(own)
        assert json.loads((tmp_path / section.pointer.name).read_bytes())["facts"] == own
