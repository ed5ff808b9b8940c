"""Downloads the European Central Bank's daily reference rates."""

import datetime as dt
import io
import urllib.error
import urllib.request
from collections.abc import Collection

import pandas as pd

from index_pipeline.sources.vendors.ecb import EuroRate, cross_into_dollars
from index_pipeline.sources.vendors.online.retry import FetchError, RetryingService

URL = "https://data-api.ecb.europa.eu/service/data/EXR"
_TIMEOUT = 60  # seconds
_COLUMNS = ["TIME_PERIOD", "CURRENCY", "OBS_VALUE"]


def usd_rates(currencies: Collection[str], start: dt.date) -> pd.DataFrame:
    """Download rows for the fx table, for those of the currencies that the ECB publishes."""
    series = "+".join(sorted({*currencies, "USD"} - {"EUR"}))
    url = f"{URL}/D.{series}.EUR.SP00.A?startPeriod={start}&format=csvdata"
    euro_rates = RetryingService("The ECB").call(lambda: _download(url))
    rates = [rate for rate in cross_into_dollars(euro_rates) if rate.currency in currencies]
    return pd.DataFrame(
        {
            "date": pd.to_datetime([rate.date for rate in rates]),
            "currency": [rate.currency for rate in rates],
            "usd_per_unit": [rate.usd_per_unit for rate in rates],
        }
    )


def _download(url: str) -> list[EuroRate]:
    try:
        with urllib.request.urlopen(url, timeout=_TIMEOUT) as response:
            content = response.read()
    except urllib.error.HTTPError as error:
        if error.code >= 500 or error.code == 429:
            raise
        # Its 404 means no results, and every request covers days with a dollar rate.
        raise FetchError(f"The ECB answered {error.code} {error.reason} to {url}") from error
    rows = pd.read_csv(io.BytesIO(content), usecols=_COLUMNS, dtype={"OBS_VALUE": float})
    rows["TIME_PERIOD"] = pd.to_datetime(rows["TIME_PERIOD"], format="%Y-%m-%d")
    rows = rows[rows["OBS_VALUE"] > 0]
    if rows.duplicated(["TIME_PERIOD", "CURRENCY"]).any():
        raise ValueError("its answer has two rates for one currency and day")
    return [
        EuroRate(day.date(), currency, per_euro)
        for day, currency, per_euro in rows[_COLUMNS].itertuples(index=False)
    ]
