"""Posts a message to the user's webhook. Its address is a secret, so no error repeats it."""

import json
import time
import urllib.error
import urllib.request
from collections.abc import Mapping
from http import HTTPStatus

from index_pipeline.common.errors import PipelineError

_TIMEOUT_SECONDS = 8
PAUSES_SECONDS = (1.0, 3.0)  # between the tries of one post


class _NoRedirects(urllib.request.HTTPRedirectHandler):
    """urllib would follow without the message, and a login page would count as its delivery."""

    def redirect_request(self, *_: object) -> None:
        return None


def post(url: str, message: Mapping[str, object]) -> None:
    """Post a message as JSON, trying three times. Raises PipelineError if it is not taken."""
    if not url.lower().startswith(("http://", "https://")):
        raise PipelineError("INDEX_PIPELINE_WEBHOOK must begin with http:// or https://.")
    why_not = _try(url, message)
    for pause in PAUSES_SECONDS:
        if why_not:
            time.sleep(pause)
            why_not = _try(url, message)
    if why_not:
        raise PipelineError(f"The webhook did not take the message: {why_not}")


def _try(url: str, message: Mapping[str, object]) -> str | None:
    body = json.dumps(message, default=str).encode()
    try:
        request = urllib.request.Request(url, body, {"Content-Type": "application/json"})
        urllib.request.build_opener(_NoRedirects).open(request, timeout=_TIMEOUT_SECONDS).close()
    except urllib.error.HTTPError as error:
        if HTTPStatus.MULTIPLE_CHOICES <= error.code < HTTPStatus.BAD_REQUEST:
            return f"it redirects ({error.code}). Set INDEX_PIPELINE_WEBHOOK to its new address"
        return str(error.reason) or str(error.code)
    except urllib.error.URLError as error:
        return str(error.reason) or type(error).__name__
    except Exception as error:
        return type(error).__name__
    return None
