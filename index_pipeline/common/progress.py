"""How long tasks tell what they are doing."""

from collections.abc import Callable

Progress = Callable[[str], None]


def silent(_message: str) -> None:
    """Progress that nobody watches."""
