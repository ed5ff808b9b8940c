"""The callback through which a long task says what it is doing."""

from collections.abc import Callable

Progress = Callable[[str], None]


def silent(_message: str) -> None:
    """Discard a progress message. The default where nobody is watching."""
