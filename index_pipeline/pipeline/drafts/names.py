"""Hashes of what a pass reads."""

import hashlib
from dataclasses import fields
from typing import Any

import numpy as np
from pydantic_core import to_json

from index_pipeline.engine.market.market_data import MarketData
from index_pipeline.engine.passes import Plan
from index_pipeline.rulebooks.model import Rulebook
from index_pipeline.store.manifests import Part
from index_pipeline.store.store import code_version


def digest(*parts: Any) -> str:
    """Hash plain values, dataclasses and arrays. Anything else raises, and is never left out."""
    return hashlib.sha256(to_json(parts, fallback=np.ndarray.tolist)).hexdigest()[:32]


def plan_digest(plan: Plan) -> str:
    """Hash all that a plan holds, with the code that will work on it."""
    parts = {field.name: getattr(plan, field.name) for field in fields(plan)}
    parts["rulebook"] = [plan.rulebook.id, plan.rulebook.document]
    parts["universe"] = _files_of(plan.universe.quotes.market)
    parts["others"] = plan.universe.quotes.market.other_indices.version
    return digest(code_version(), parts)


def calls_python(rulebook: Rulebook) -> bool:
    """Whether a rulebook has a step in the user's own code, whose changes no hash here can see."""

    def has_step(node: object) -> bool:
        if isinstance(node, dict):
            return "python" in node or any(map(has_step, node.values()))
        return isinstance(node, list) and any(map(has_step, node))

    return has_step(rulebook.document)


def _files_of(market: MarketData) -> list[Any]:
    found: list[Any] = []
    for table, files in sorted(market.files.items()):
        for file in files:
            assert isinstance(file, Part), "drafts are made from a store's inputs"
            found.append([table, file.sha256])
    found.append(market.ranking.patterns)
    return [found, sorted((table, names) for table, names in market.columns.items() if names)]
