"""A temporary store's files, held in memory so that nothing stays on disk between calls."""

import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from index_pipeline.store.store import HEAD, Store


@dataclass(frozen=True)
class StoreImage:
    """The content of a store's files, by their paths from its folder."""

    files: dict[str, bytes]

    def write(self, root: Path) -> None:
        """Make the store anew in a folder."""
        for name, content in self.files.items():
            (root / name).parent.mkdir(parents=True, exist_ok=True)
            (root / name).write_bytes(content)

    def without_tables_of(self, other: "StoreImage") -> "StoreImage":
        """Leave out the tables that another image has, for a reader that does not need them."""
        left_out = {name for name in other.files if name.endswith(".parquet")}
        return StoreImage({name: self.files[name] for name in self.files.keys() - left_out})

    @contextmanager
    def opened(self) -> Iterator[Store]:
        """Give the store, in a folder that goes when the block ends."""
        with tempfile.TemporaryDirectory(prefix="index-pipeline-") as folder:
            self.write(Path(folder))
            yield Store(folder)


def image_of(store: Store, earlier: StoreImage | None = None) -> StoreImage:
    """Read a store's files. Only HEAD ever changes, so the others are shared with `earlier`."""
    files = dict(earlier.files) if earlier else {}
    files[HEAD] = (store.root / HEAD).read_bytes()
    for path in [*store.root.glob("commits/**/*"), *store.root.glob("parts/**/*")]:
        name = path.relative_to(store.root).as_posix()
        if name not in files and path.is_file():
            files[name] = path.read_bytes()
    return StoreImage(files)
