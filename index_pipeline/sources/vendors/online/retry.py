"""Trying a request again, and giving up on a service that stays down."""

import time
from collections.abc import Callable
from typing import TypeVar

from index_pipeline.common.errors import PipelineError

T = TypeVar("T")

WAITS: tuple[float, ...] = (1, 4, 15)  # seconds before each further try
PAUSE = 0.25  # seconds from the start of one request to the next, at least
_FAILURES_IN_OUTAGE = 5  # requests in a row that used up their tries


class FetchError(PipelineError):
    """Something could not be fetched, and trying again at once would not help."""


class RetryingService:
    """Paces the requests to one service, and counts how many in a row have failed."""

    def __init__(self, name: str) -> None:
        self._name = name
        self._failures = 0
        self._next_start = 0.0

    def call(self, request: Callable[[], T]) -> T:
        """Make a request, and try it again after any error but a FetchError, which is final."""
        if self._failures >= _FAILURES_IN_OUTAGE:
            raise FetchError(f"skipped, because {self._name} keeps failing. Try again later.")
        waits = list(WAITS)
        while True:
            time.sleep(max(self._next_start - time.monotonic(), 0))
            self._next_start = time.monotonic() + PAUSE
            try:
                answer = request()
            except FetchError:
                raise
            except Exception as error:  # yfinance lets its HTTP client's and parsers' errors out
                if not waits:
                    self._failures += 1
                    reason = str(error) or type(error).__name__
                    tries = len(WAITS) + 1
                    raise FetchError(f"{self._name} failed {tries} times: {reason}") from error
                time.sleep(waits.pop(0))
            else:
                self._failures = 0
                return answer
