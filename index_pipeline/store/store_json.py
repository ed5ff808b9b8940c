"""The JSON of a store, which is mostly floats: pydantic's parser and writer are quick at those.

Both keep every float exactly. They refuse a path that is not UTF-8, which the standard ones take.
"""

import datetime as dt
import json
from typing import Any

from pydantic_core import from_json, to_json


def loads(content: bytes) -> Any:
    """Read JSON."""
    try:
        return from_json(content)
    except ValueError:
        return json.loads(content)


def dumps(document: object) -> bytes:
    """Write JSON, with dates in ISO form."""
    try:
        return to_json(document)
    except ValueError:
        return json.dumps(document, default=dt.date.isoformat).encode()
