"""Posts failed runs to the user's webhook."""

import json
import urllib.error
import urllib.request

import dagster as dg

_TIMEOUT_SECONDS = 10
_MOST_CHARACTERS = 3000


def failure_sensor(url: str) -> dg.SensorDefinition:
    """Define the sensor that posts each failed run to a webhook."""

    @dg.run_failure_sensor(
        description="Posts each failed run to INDEX_PIPELINE_WEBHOOK.",
        default_status=dg.DefaultSensorStatus.RUNNING,
    )
    def failed_runs(context: dg.RunFailureSensorContext) -> None:
        run = context.dagster_run
        errors = [event.step_failure_data.error for event in context.get_step_failure_events()]
        reasons = [(error.cause or error).message for error in errors if error]
        why = "\n".join(reasons or [context.failure_event.message or ""])
        why = why.replace("dagster._core.definitions.events.Failure: ", "").strip()
        day = run.tags.get("dagster/partition") or run.tags.get("dagster/asset_partition_range_end")
        why = why[:_MOST_CHARACTERS]
        text = f"{run.job_name} failed{f' for {day}' if day else ''}: {why}"
        facts = {"job": run.job_name, "run_id": run.run_id, "date": day, "error": why}
        _post(url, {"text": text, **facts})

    return failed_runs


def _post(url: str, message: dict[str, str | None]) -> None:
    """A webhook's address is a secret, so no error repeats it."""
    if not url.lower().startswith(("http://", "https://")):
        raise dg.Failure("INDEX_PIPELINE_WEBHOOK must begin with http:// or https://.")
    body, headers = json.dumps(message).encode(), {"Content-Type": "application/json"}
    try:
        request = urllib.request.Request(url, body, headers)
        urllib.request.urlopen(request, timeout=_TIMEOUT_SECONDS).close()
    except urllib.error.URLError as error:
        raise dg.Failure(f"The webhook did not take the message: {error.reason}") from None
    except Exception as error:
        raise dg.Failure(f"The webhook did not take the message: {type(error).__name__}") from None
