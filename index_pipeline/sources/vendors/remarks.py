"""What an import tells the user beside its rows."""

import datetime as dt
from collections.abc import Sequence
from typing import NamedTuple


class Remark(NamedTuple):
    """A note says what was done or assumed. A warning names what can make a level wrong."""

    text: str
    is_warning: bool = False
    # Only a doubt has these. If there are any, it says nothing new once the folder has their rows.
    days: Sequence[dt.date] | None = None
    security_id: str | None = None  # None if it is about the whole file
    stays: bool = False  # with the data, for `check` and `run` to repeat
    value_error: float | None = None  # as a finding's, if the doubt has a size


class Remarks(list[Remark]):
    """What the user should know about a file, or about one security's history."""

    def note(self, text: str) -> None:
        """Say what was done or assumed."""
        self.append(Remark(text))

    def warn(self, text: str, stays: bool = True) -> None:
        """Name a doubt about how a file is to be read. It need not stay if a run would see it."""
        self.append(Remark(text, is_warning=True, stays=stays))

    def doubt(self, text: str, *days: dt.date, value_error: float | None = None) -> None:
        """Name a doubt about the numbers, which holds whether they came in a file or by `fetch`."""
        self.append(Remark(text, True, days, stays=True, value_error=value_error))
