"""The one way in which a row of any file finds its security.

An ISIN goes first, then a ticker with its exchange, country or currency, then a bare ticker. A
security that anything in the row contradicts is no match.
"""

import re
from collections import defaultdict
from collections.abc import Callable, Collection, Iterable
from functools import cache
from typing import NamedTuple

from index_pipeline.common.arrow import Row
from index_pipeline.common.errors import PipelineError
from index_pipeline.common.formatting import some_of
from index_pipeline.common.reference.exchanges import EXCHANGES, NO_CODE, Exchange
from index_pipeline.common.reference.iso_codes import major_unit
from index_pipeline.ingest.parsing.declared_kinds import SEPARATOR
from index_pipeline.sources.vendors.refusal import Refusal, either
from index_pipeline.sources.vendors.symbols import ISIN, Listing, parse_ric, parse_symbol

SETTLE_IDENTITY = "If they are one security, correct the securities table."
_OTHER_NAMES = ("ticker", "ric", "sedol", "cusip")
# A junior market shares its tickers with the main one, and composite codes do not tell them apart.
_MAIN_MARKETS = {"XKOS": "XKRX", "ROCO": "XTAI", "XTSX": "XTSE"}


class Match(NamedTuple):
    """The security that a row means."""

    security_id: str
    is_sure: bool = True  # else it rests on a ticker that another security has, or may have


class KnownSecurities:
    """A securities table, by id, ticker and ISIN."""

    def __init__(self, ids_in_use: Callable[[], Collection[str]] = tuple) -> None:
        self._ids_in_use = cache(ids_in_use)  # those that the folder's other tables have
        self._rows: dict[str, dict[object, Row]] = {}  # by id, and by the day from which they hold
        self._by_name: dict[str, set[str]] = defaultdict(set)
        self._by_isin: dict[str, set[str]] = defaultdict(set)

    def add(self, row: Row) -> None:
        """Take in a row of the table."""
        security_id = row["security_id"]
        self._rows.setdefault(security_id, {})[row.get("date")] = row
        exchange = _exchange_of(row)
        for name in filter(None, (security_id, *map(row.get, _OTHER_NAMES))):
            name = str(name).partition(SEPARATOR)[0]
            for spelling in (name, _ticker_in(name, exchange)):
                self._by_name[_key(spelling)].add(security_id)
        if row.get("isin") or ISIN.fullmatch(security_id):
            self._by_isin[_isin_key(row.get("isin") or security_id)].add(security_id)

    def __contains__(self, security_id: object) -> bool:
        return security_id in self._rows

    def row(self, security_id: str) -> Row:
        """Give a security's row, which is empty if the table has none."""
        return next(iter(self._rows.get(security_id, {}).values()), {})

    def currencies(self, security_id: str) -> set[str]:
        """Collect the currencies that a security's rows have."""
        rows = self._rows.get(security_id, {}).values()
        return {row["currency"] for row in rows if row.get("currency")}

    def find(self, listing: Listing, taken: Collection[str] = ()) -> Match | None:
        """Find the security that a row means, among those that are not `taken` by other rows."""

        def fitting(ids: Iterable[str]) -> set[str]:
            return {i for i in ids if i not in taken and not self.contradiction(i, listing)}

        if listing.is_own_id and listing.symbol in self:
            return Match(listing.symbol) if fitting([listing.symbol]) else None
        named = self._named(listing)
        by_isin = fitting(self._by_isin.get(_isin_key(listing.isin or listing.symbol), ()))
        # The folder may have a security's closes or holdings, and no row for it yet.
        is_renamed = not (named or by_isin) and listing.symbol not in (listing.security_id, *taken)
        if is_renamed and listing.symbol in self._ids_in_use():
            return Match(listing.symbol)
        if not by_isin:
            return self._choose(listing, fitting(named))
        others = [
            i for i in sorted(named) if not self.contradiction(i, listing._replace(isin=None))
        ]
        if others and by_isin.isdisjoint(named) and listing.symbol not in by_isin:
            raise PipelineError(
                f"gives {listing.symbol}, which is the folder's {others[0]}, the ISIN of its "
                f"{min(by_isin)}. Correct the file or the securities table."
            )
        by_isin = by_isin & named or by_isin
        return Match(min(by_isin)) if len(by_isin) == 1 else self._choose(listing, by_isin)

    def contradiction(self, security_id: str, listing: Listing) -> str | None:
        """Say what speaks against a security. Of one with dated rows, any row may fit."""
        rows = self._rows.get(security_id, {}).values()
        found = [_contradiction(row, listing) for row in rows]
        return found[0] if found and all(found) else None

    def _named(self, listing: Listing) -> set[str]:
        """Collect the securities that have a row's symbol or ticker, on any exchange."""
        names = (listing.symbol, listing.security_id, listing.ticker)
        found = {each for name in names for each in self._by_name.get(_key(name), ())}
        # iShares writes BRKB for BRK.B.
        other = re.sub(r"^([A-Z]{2,4})([AB])$", r"\1-\2", listing.ticker)
        if share_class := re.fullmatch(r"([A-Z]+)-([A-C])", _key(listing.ticker)):
            other = "".join(share_class.groups())
        return found or set(self._by_name.get(other, ()))

    def _choose(self, listing: Listing, ids: set[str]) -> Match | None:
        """Take the one that the row's market singles out, or else the likeliest."""
        own_ids = {listing.symbol, listing.security_id}

        def narrowed(test: Callable[[Row], object]) -> set[str]:
            return {each for each in ids if test(self.row(each))} or ids

        if listing.is_american:
            ids = {i for i in ids if i in own_ids or _country_of(self.row(i)) in (None, "US")}
            ids = narrowed(lambda row: _country_of(row) == "US")
        if not ids:
            return None
        ids = narrowed(lambda row: listing.exchange and row.get("exchange") == listing.exchange.mic)
        ids = narrowed(lambda row: _is_confirmed(row, listing))
        if listing.country or listing.is_american:
            ids = narrowed(lambda row: row["security_id"] in own_ids)
        has_rivals = len(ids) > 1
        ids = narrowed(lambda row: _is_called(row, listing.name))
        ids = narrowed(lambda row: listing.home and listing.home in _homes_of(row))
        ids = narrowed(lambda row: row["security_id"] in own_ids)
        if len(ids) > 1:
            raise Refusal(
                f"has {listing.symbol}, which could be the folder's {some_of(sorted(ids))}. Pass "
                "--exchange or --currency, or give the file a column of exchanges or ISINs.",
                either(
                    "--exchange", filter(None, (self.row(i).get("exchange") for i in sorted(ids)))
                ),
            )
        row = self.row(min(ids))
        return Match(row["security_id"], not has_rivals and _is_plain_match(row, listing))


def _contradiction(row: Row, listing: Listing) -> str | None:
    theirs = f"and the folder's {row['security_id']}"
    isin, exchange, country = row.get("isin"), _exchange_of(row), _country_of(row)
    if isin and listing.isin and _isin_key(isin) != _isin_key(listing.isin):
        return f"with the ISIN {listing.isin}, {theirs} has {isin}"
    for kind, stated in ("sedol", listing.sedol), ("cusip", listing.cusip):
        code = str(row.get(kind) or "").partition(SEPARATOR)[0]
        # A spreadsheet takes leading zeros off, and some vendors the check digit.
        short, long = sorted((each.upper().lstrip("0") for each in (code, stated or "")), key=len)
        if len(short) > 3 and not long.startswith(short):
            return f"with the {kind.upper()} {stated}, {theirs} has {code}"
    is_abroad = country and listing.country not in (None, country)
    if is_abroad or len({_market(exchange), _market(listing.exchange)} - {None}) > 1:
        where = listing.exchange.mic if listing.exchange else listing.country
        return f"on {where}, {theirs} is on {exchange.mic if exchange else country}"
    # Where only one side names an exchange, its usual currency is all that can be compared.
    currency, stated = row.get("currency"), listing.currency
    if listing.exchange and not exchange and row["security_id"] != listing.symbol:
        stated = stated or listing.exchange.currency
    if currency and stated and major_unit(currency) != major_unit(stated):
        return f"in {stated}, {theirs} is in {currency}"
    return None


def _is_confirmed(row: Row, listing: Listing) -> bool:
    """Tell whether both sides name the same market, by its country or its currency."""
    exchange = _exchange_of(row)
    currency = row.get("currency") or (exchange.currency if exchange else None)
    usual = listing.exchange.currency if listing.exchange else None
    stated = listing.currency or usual or ("USD" if listing.is_american else None)
    is_same_currency = bool(stated) and major_unit(stated) == major_unit(currency)
    return is_same_currency or bool(listing.country and listing.country == _country_of(row))


def _is_plain_match(row: Row, listing: Listing) -> bool:
    """A bare ticker is enough for the same id, and in the US, unless the row hints at abroad."""
    if _is_confirmed(row, listing) or _is_called(row, listing.name):
        return True
    homes = _homes_of(row)
    home = listing.home or ("US" if listing.is_american else None)
    if home and homes and home not in homes:
        return False
    is_same_id = row["security_id"] in (listing.symbol, listing.security_id)
    return is_same_id or {listing.country, _country_of(row)} <= {None, "US"}


def _is_called(row: Row, name: str | None) -> bool:
    """Compare names by their first two words, since vendors shorten the rest."""
    ours, theirs = (re.findall(r"\w+", (each or "").casefold()) for each in (row.get("name"), name))
    return bool(ours) and ours[:2] == theirs[:2]


def _homes_of(row: Row) -> set[str]:
    columns = ("country_listing", "country_incorporation", "country_domicile")
    stated = set(filter(None, (_country_of(row), *map(row.get, columns))))
    currency = major_unit(row.get("currency"))
    return stated or {e.country for e in EXCHANGES.values() if major_unit(e.currency) == currency}


def _exchange_of(row: Row) -> Exchange | None:
    return EXCHANGES.get(row.get("exchange") or "") or parse_symbol(row["security_id"]).exchange


def _country_of(row: Row) -> str | None:
    exchange = _exchange_of(row)
    return exchange.country if exchange else parse_symbol(row["security_id"]).country


def _market(exchange: Exchange | None) -> str | None:
    """Name the list of tickers that an exchange keeps. Those without a suffix share one."""
    if exchange is None or exchange.yahoo == NO_CODE:
        return None
    return _MAIN_MARKETS.get(exchange.mic, exchange.mic)


def _ticker_in(name: str, exchange: Exchange | None) -> str:
    """Take off a suffix that names the security's country. The A of BF.A does not."""
    country = exchange.country if exchange else None
    symbol, ric = parse_symbol(name), parse_ric(name)
    if country not in (None, "US") and ric.country == country:
        return ric.ticker
    return symbol.ticker if symbol.country and country in (None, symbol.country) else name


def _key(ticker: str) -> str:
    """BRK.B is BRK-B, BP. is BP, and a spreadsheet's 700 is 0700."""
    return ticker.lstrip("0") if ticker.isdigit() else re.sub(r"[./ ]", "-", ticker.rstrip("./*"))


def _isin_key(isin: str) -> str:
    """An Indian share gets a new serial number with each split."""
    return isin[:9] if re.fullmatch(r"IN\w{9}\d", isin) else isin
