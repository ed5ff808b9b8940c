"""Downloads the European Central Bank's daily reference rates.

The query and the status codes follow https://data.ecb.europa.eu/help/api/data and
https://data.ecb.europa.eu/help/api/status-codes.
"""

import datetime as dt
import io
import urllib.error
import urllib.request
from collections.abc import Collection, Mapping

import pandas as pd

from index_pipeline.sources.vendors.data_folder.writer import ByName
from index_pipeline.sources.vendors.files.ecb_rates import EcbRates
from index_pipeline.sources.vendors.online.retry import FetchError, RetryingService
from index_pipeline.sources.vendors.online.yahoo import OVERLAP

URL = "https://data-api.ecb.europa.eu/service/data/EXR"
_TIMEOUT = 60  # seconds
_COLUMNS = ["TIME_PERIOD", "CURRENCY", "OBS_VALUE"]


def lacking_rates(
    currencies: Collection[str], stored: Mapping[str, list[dt.date]], since: dt.date
) -> tuple[ByName, dict[str, dt.date]]:
    """Download the rates from `since` on, and tell up to which day the ECB has each currency.

    Those within the range of a currency's `stored` days are left out: the folder's own rates may
    be of another time of day.
    """
    reach_back = {code: max(days) for code, days in stored.items() if min(days) <= since}
    start = min(reach_back.get(code, since) for code in currencies) - OVERLAP
    series = "+".join(sorted({*currencies, "USD"} - {"EUR"}))
    url = f"{URL}/D.{series}.EUR.SP00.A?startPeriod={start}&format=csvdata"
    # The euro is always among them, and shows up to which day the ECB has published.
    rates = RetryingService("The ECB").call(lambda: _download(url)).in_dollars({})
    lacking = {}
    for code in rates.keys() & currencies:
        days = stored.get(code, ())
        first = dt.date.min if code in reach_back else min(days, default=dt.date.max)
        last = max(days, default=dt.date.min)
        lacking[code] = {day: rate for day, rate in rates[code].items() if not first <= day <= last}
    return lacking, {code: max(days) for code, days in rates.items()}


def _download(url: str) -> EcbRates:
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
    per_euro: ByName = {}
    for day, currency, rate in rows[_COLUMNS].itertuples(index=False):
        per_euro.setdefault(currency, {})[day.date()] = rate
    return EcbRates(per_euro)
