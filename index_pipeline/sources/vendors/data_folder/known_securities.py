"""Finds the folder's security for a vendor's symbol."""

import re
from collections import defaultdict
from collections.abc import Iterable

from index_pipeline.common.reference.exchanges import EXCHANGES
from index_pipeline.sources.vendors.data_folder.writer import Row
from index_pipeline.sources.vendors.symbols import SymbolDetails, parse_symbol


class KnownSecurities:
    """The folder's securities table, by id, ticker and ISIN."""

    def __init__(self, rows: Iterable[Row]) -> None:
        self._rows: dict[str, Row] = {}
        self._by_other_name: dict[str, set[str]] = defaultdict(set)
        for row in rows:
            security_id = row["security_id"]
            self._rows.setdefault(security_id, row)
            for name in filter(None, (row.get("ticker"), row.get("isin"))):
                self._by_other_name[name].add(security_id)

    def __contains__(self, security_id: object) -> bool:
        return security_id in self._rows

    def row(self, security_id: str) -> Row:
        """Give a security's row, which is empty if the folder has none."""
        return self._rows.get(security_id, {})

    def country(self, security_id: str) -> str | None:
        """Give the country of a security's exchange, if it has one."""
        exchange = EXCHANGES.get(self.row(security_id).get("exchange") or "")
        return exchange.country if exchange else None

    def id_of_listing(self, symbol: str, listing: SymbolDetails) -> str:
        """Choose the folder's id, by id or by ticker in the same country, or else the symbol's."""
        own_id = listing.security_id
        for spelling in (symbol, self._spelling(own_id)):
            if spelling in self._rows:
                return spelling
        exchange = listing.exchange
        root = own_id.removesuffix(f".{exchange.yahoo}") if exchange else own_id
        if exchange and f"{root}.{exchange.yahoo}" in self._rows:
            return f"{root}.{exchange.yahoo}"
        country = exchange.country if exchange else "US"
        matches = {
            security_id
            for name in (own_id, root)
            for security_id in self._by_other_name.get(name, ())
            if self.country(security_id) in (None, country)
        }
        return matches.pop() if len(matches) == 1 else own_id

    def id_of_member(self, name: str, isin: str | None = None) -> str:
        """Choose the id for a holdings file's name of a security: a ticker, an ISIN or an id."""
        by_listing = self.id_of_listing(name, parse_symbol(name))
        if by_listing in self._rows:
            return by_listing
        matches = self._by_other_name.get(isin or name, set())
        return next(iter(matches)) if len(matches) == 1 else by_listing

    def _spelling(self, symbol: str) -> str:
        """Find a share class that the folder spells otherwise, also BRK.B for iShares' BRKB."""
        spellings = [symbol]
        if share_class := re.fullmatch(r"([A-Z]+)[-./ ]([A-C])", symbol):
            spellings += [mark.join(share_class.groups()) for mark in ("-", ".", "/", " ", "")]
        elif share_class := re.fullmatch(r"([A-Z]{2,4})([AB])", symbol):
            spellings += [mark.join(share_class.groups()) for mark in "-./"]
        return next((spelling for spelling in spellings if spelling in self._rows), symbol)
