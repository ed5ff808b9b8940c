"""Exchange codes."""

_SHARED = dict.fromkeys(("XNAS", "XASE", "BATS", "ARCX"), "XNYS")


def calendar_of(mic: str) -> str:
    return _SHARED.get(mic, mic)
