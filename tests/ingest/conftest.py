import itertools
import os
from collections.abc import Callable

import pytest

from tests.support.data_files import Read, read_folder


@pytest.fixture(scope="session")
def read(tmp_path_factory: pytest.TempPathFactory) -> Callable[..., Read]:
    """Reads a data folder of one file, given as text, as bytes or by a function that writes it."""
    root, numbers = tmp_path_factory.mktemp("folders"), itertools.count()

    def read_one(name: str, content: str | bytes | Callable, settings: str = "") -> Read:
        data = root / str(next(numbers))
        path = data / name
        path.parent.mkdir(parents=True)
        if callable(content):
            content(path)
        else:
            path.write_bytes(content.encode() if isinstance(content, str) else content)
        os.utime(path, (0, 0))  # long finished, so that the reader does not wait for a writer
        if settings:
            (data / "settings.yaml").write_text(settings)
        return read_folder(data)

    return read_one
