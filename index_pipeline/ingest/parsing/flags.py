"""Yes and no, as people and programs spell them."""

import pyarrow as pa

from index_pipeline.ingest.parsing.cells import by_value

FLAG_REMEDY = "Write 1 or 0, true or false, yes or no."
_FLAGS = {
    **dict.fromkeys(("1", "1.0", "1,0", "1.00", "true", "t", "yes", "y", "x"), True),
    **dict.fromkeys(("0", "0.0", "0,0", "0.00", "false", "f", "no", "n"), False),
    **dict.fromkeys(("wahr", "vrai", "verdadero", "vero", "waar", "ja", "oui"), True),
    **dict.fromkeys(("falsch", "faux", "falso", "onwaar", "nein", "non", "nee"), False),
}


def parse_flags(text: pa.Array) -> pa.Array:
    """Read text as flags, with null for what is not one."""
    return by_value(text, lambda cell: _FLAGS.get(cell.lower()), pa.bool_())
