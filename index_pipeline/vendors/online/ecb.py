"""The European Central Bank's daily reference rates, as USD per unit."""

import datetime as dt
import io
import urllib.error
import urllib.request
from collections.abc import Collection

import pandas as pd

from index_pipeline.vendors.online.retry import FetchError, Service

URL = "https://data-api.ecb.europa.eu/service/data/EXR"
_TIMEOUT = 60  # seconds
_COLUMNS = ["TIME_PERIOD", "CURRENCY", "OBS_VALUE"]


def usd_rates(currencies: Collection[str], start: dt.date) -> pd.DataFrame:
    """date, currency and usd_per_unit, for those of the currencies that the ECB publishes."""
    series = "+".join(sorted({*currencies, "USD"} - {"EUR"}))
    url = f"{URL}/D.{series}.EUR.SP00.A?startPeriod={start}&format=csvdata"
    per_euro = Service("The ECB").call(lambda: _download(url))
    per_euro = per_euro.assign(EUR=1.0).reindex(columns=["USD", *sorted(currencies)])
    usd = per_euro.drop(columns="USD").rdiv(per_euro["USD"], axis=0)
    usd = usd.rename_axis(index="date", columns="currency").stack().dropna()
    return usd.rename("usd_per_unit").reset_index()


def _download(url: str) -> pd.DataFrame:
    """Units per euro, by day and currency."""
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
    return rows.pivot(index="TIME_PERIOD", columns="CURRENCY", values="OBS_VALUE")
