import exchange_calendars

from index_pipeline.common.reference.exchanges import EXCHANGES, calendar_of, exchange_code
from index_pipeline.common.reference.iso_codes import CURRENCIES, country_code, country_name
from index_pipeline.common.reference.sunday_calendars import SUNDAY_CALENDARS


def test_exchanges_are_those_of_exchange_calendars():
    calendars = set(exchange_calendars.get_calendar_names(include_aliases=False))
    calendars |= set(SUNDAY_CALENDARS)
    assert {calendar_of(mic) for mic in EXCHANGES} == calendars - {"24/5", "24/7", "us_futures"}
    assert {calendar_of(mic) for mic in ("XNAS", "XASE", "BATS", "ARCX")} == {"XNYS"}


def test_no_name_of_an_exchange_is_taken_by_another():
    for mic, exchange in EXCHANGES.items():
        assert {exchange_code(name) for name in (mic, *exchange.names)} == {mic}
        assert exchange.currency in CURRENCIES
        assert country_code(exchange.country) == exchange.country


def test_a_country_is_known_by_its_codes_and_names():
    assert {country_code(text) for text in ("GB", "gbr", "UK", "United Kingdom")} == {"GB"}
    assert [country_code(text) for text in ("NA", "XK", "", "Narnia")] == ["NA", "XK", None, None]


def test_a_country_is_shown_by_its_usual_name():
    names = [country_name(code) for code in ("DE", "GB", "KR", "ZZ")]
    assert names == ["Germany", "United Kingdom", "South Korea", "ZZ"]
