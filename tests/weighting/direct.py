"""Calls the weighting on a few columns, without a market, so that tests can try many cases."""

import datetime as dt

import numpy as np
import pyarrow as pa

from index_pipeline.common.yaml_loader import parse_yaml
from index_pipeline.engine.review.candidates import Candidates
from index_pipeline.engine.review.schedule import ReviewDates
from index_pipeline.engine.weighting.target_weights import calculate_weights
from index_pipeline.rulebooks.loader import from_document
from tests.support.tiny_market import PLAIN

DATES = ReviewDates("2024-01", *[dt.date(2024, 1, 31)] * 3)
INPUTS = {"size": "number", "most": "number", "least": "number", "sector": "text"}


def rules_of(weighting):
    """`weighting` is the inside of a YAML mapping. By default, weights go by `size`."""
    section = {"by": "size"} | parse_yaml(f"{{{weighting}}}", "test")
    document = parse_yaml(PLAIN, "plain") | {"inputs": INPUTS, "weighting": section}
    return from_document("plain", document, "plain").latest_rules


def candidates_of(rules, size, order=None, **columns):
    """The securities are S00, S01 and so on. `order` shuffles their rows."""
    ids = [f"S{key:02}" for key in range(len(size))]
    keys = np.arange(len(size)) if order is None else order
    rows = pa.table({"security_id": ids, "issuer_id": ids, "size": size} | columns)
    return Candidates(rows.take(keys), keys, rules, DATES, np.arange(0))


def weigh(weighting, size, order=None, **columns):
    rules = rules_of(weighting) if isinstance(weighting, str) else weighting
    candidates = candidates_of(rules, size, order, **columns)
    return calculate_weights(candidates, candidates)
