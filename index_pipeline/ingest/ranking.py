"""Which of a table's files goes first, where several give the same row."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from index_pipeline.ingest.settings import applies


@dataclass(frozen=True)
class FileRanking:
    """The `sources` of the settings file: by table, patterns of file names, the best first."""

    patterns: Mapping[str, Sequence[str]] = field(default_factory=dict)

    def source_of(self, table: str, name: str) -> int:
        """Give the place of the first pattern that a file matches. With none, it comes last."""
        patterns = self.patterns.get(table, ())
        names = name, name.partition("/")[2]  # a pattern may leave out the table's folder
        for place, pattern in enumerate(patterns):
            in_folder = f"{pattern.rstrip('/')}/*"
            if any(applies(each, "", own) for each in (pattern, in_folder) for own in names):
                return place
        return len(patterns)

    def precedence(self, table: str, name: str) -> tuple[int, str]:
        """Give the key by which the greatest file wins: the best source, and its latest name."""
        return -self.source_of(table, name), name
