"""Where terminals and shells differ between operating systems."""

import errno
import io
import shlex
import sys


def use_utf8() -> None:
    """Write UTF-8 everywhere. On Windows, redirected output would fail on most alphabets."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper) and stream.encoding.lower() != "utf-8":
            stream.reconfigure(encoding="utf-8")


def reader_has_left(error: Exception) -> bool:
    """Tell whether an error is how Windows reports a write to a pipe that was closed."""
    if sys.platform != "win32" or not isinstance(error, OSError):
        return False
    return error.errno == errno.EINVAL and error.filename is None


def quoted_for_shell(argument: str) -> str:
    """Quote one argument of a command that the user is shown, so that it can be pasted."""
    if sys.platform == "win32":
        import subprocess  # which every other command would wait for

        return subprocess.list2cmdline([argument])
    return shlex.quote(argument)
