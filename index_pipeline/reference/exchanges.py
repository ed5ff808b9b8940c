"""Exchanges: their calendars, and what vendors call them. Cheap to import."""

import re
from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Exchange:
    mic: str
    calendar: str  # its name in exchange_calendars
    country: str
    currency: str  # in which most of its shares are quoted
    yahoo: str  # the ticker suffix
    bloomberg: str  # the exchange code
    names: tuple[str, ...]


# MIC, calendar (= for its own), country, currency, Yahoo, Bloomberg, then the usual names.
# A name that fits two exchanges, such as TSE or Euronext, is left out on purpose.
_LISTING = """
XNYS =    US USD -  UN NYSE, NYQ, New York, New York Stock Exchange
XNAS XNYS US USD -  UW Nasdaq, NMS, NGM, NCM, NasdaqGS, NasdaqGM, NasdaqCM, XNGS, XNMS, XNCM
XNAS XNYS US USD -  UQ Nasdaq Stock Market, Nasdaq Global Select, Nasdaq Global Select Market
XNAS XNYS US USD -  UR Nasdaq Global Market, Nasdaq Capital Market
XASE XNYS US USD -  UA AMEX, NYSE American, NYSE MKT, NYSE Amex
ARCX XNYS US USD -  UP NYSE Arca, Arca, PCX
BATS XNYS US USD -  UF Cboe BZX, BZX, BTS, Cboe US, Cboe BZX formerly known as BATS
IEXG XNYS US USD -  -  IEX
OOTC XNYS US USD -  UV OTC
OTCM XNYS US USD -  -  OTC Markets, PNK
XTSE =    CA CAD TO CT TSX, Toronto, TOR
XTSE =    CA CAD -  CN
XTSX XTSE CA CAD V  CV TSXV, TSX Venture
XCNQ XTSE CA CAD CN -  Canadian Securities Exchange
NEOE XTSE CA CAD NE -  Cboe Canada
XMEX =    MX MXN MX MM Mexico, BMV, Bolsa Mexicana de Valores
BVMF =    BR BRL SA BZ B3, Bovespa, Sao Paulo, XBSP
XBUE =    AR ARS BA AR Buenos Aires
XSGO =    CL CLP SN CI Santiago
XBOG =    CO COP CL CB Bolsa de Valores de Colombia
XLIM =    PE PEN -  PE Lima, Bolsa de Valores de Lima
XBDA =    BM BMD -  -  Bermuda
XLON =    GB GBX L  LN LSE, London, LON
AIMX XLON GB GBX -  -  AIM
XDUB =    IE EUR IR ID Dublin, Euronext Dublin, Irish, XMSM
XPAR =    FR EUR PA FP Paris, Euronext Paris, EPA
XAMS =    NL EUR AS NA Amsterdam, Euronext Amsterdam, AMS
XBRU =    BE EUR BR BB Brussels, Euronext Brussels
XLIS =    PT EUR LS PL Lisbon, Euronext Lisbon
XLUX =    LU EUR -  LX Luxembourg, LuxSE
XETR =    DE EUR DE GY Xetra, ETR, GER, Deutsche Boerse Xetra
XETR =    DE EUR -  GR
XFRA =    DE EUR F  GF Frankfurt, FWB, Deutsche Boerse AG
XSTU =    DE EUR SG GS Stuttgart
XDUS =    DE EUR DU GD Dusseldorf
XHAM =    DE EUR HM GH Hamburg
XSWX =    CH CHF SW SW SIX, SIX Swiss, Swiss, Zurich, SWX, XVTX
XSWX =    CH CHF -  SE
XWBO =    AT EUR VI AV Vienna, Wiener Boerse, Wiener Boerse AG
XMIL =    IT EUR MI IM Milan, Borsa Italiana, Euronext Milan, MTAA
XMAD =    ES EUR MC SM Madrid, Bolsa de Madrid, BME, XMCE
XSTO =    SE SEK ST SS Stockholm, Nasdaq Stockholm, Nasdaq OMX Stockholm
XCSE =    DK DKK CO DC Copenhagen, Nasdaq Copenhagen, OMX Nordic Exchange Copenhagen A/S
XHEL =    FI EUR HE FH Helsinki, Nasdaq Helsinki, Nasdaq OMX Helsinki
XOSL =    NO NOK OL NO Oslo, Oslo Bors, Oslo Børs, Oslo Bors ASA
XICE =    IS ISK IC IR Iceland, Nasdaq Iceland
XTAL =    EE EUR TL ET Tallinn
XRIS =    LV EUR RG LR Riga
XLIT =    LT EUR VS LH Vilnius
XWAR =    PL PLN WA PW Warsaw, GPW, Warsaw Stock Exchange/Equities/Main Market
XPRA =    CZ CZK PR CP Prague
XBRA =    SK EUR -  -  Bratislava
XBUD =    HU HUF BD HB Budapest
XBSE =    RO RON RO RO Bucharest, BVB
XBEL =    RS RSD -  -  Belgrade
XLJU =    SI EUR -  -  Ljubljana
XZAG =    HR EUR -  -  Zagreb
ASEX =    GR EUR AT GA Athens, XATH, Athens Exchange S.A. Cash Market
XCYS =    CY EUR -  -  Cyprus
XIST =    TR TRY IS TI Istanbul, Borsa Istanbul
XMOS =    RU RUB ME RM Moscow, MOEX, MISX
AIXK =    KZ KZT -  -  Astana
XTAE =    IL ILA TA IT Tel Aviv, TASE
XSAU =    SA SAR SR AB Saudi, Tadawul
XDFM =    AE AED -  -  Dubai Financial Market
XJSE =    ZA ZAC JO SJ Johannesburg, JSE
XTKS =    JP JPY T  JT Tokyo, JPX, TYO, XJPX
XTKS =    JP JPY -  JP
XHKG =    HK HKD HK HK Hong Kong, HKEX, HKG, HKSE, SEHK, Hong Kong Exchanges and Clearing
XSHG =    CN CNY SS CG Shanghai, SSE, SHH
XSHE XSHG CN CNY SZ CS Shenzhen, SZSE, SHZ
XTAI =    TW TWD TW TT Taiwan, TWSE
ROCO XTAI TW TWD TWO - Taipei Exchange, TPEx, Gretai Securities Market
XKRX =    KR KRW KS KS Korea, KRX, KOSPI, Korea Exchange (Stock Market)
XKOS XKRX KR KRW KQ KQ KOSDAQ, Korea Exchange (Kosdaq)
XBOM =    IN INR BO IB BSE, Bombay
XNSE XBOM IN INR NS IS NSE, NSI, National Stock Exchange of India
XKAR =    PK PKR -  PA Karachi, Pakistan
XSES =    SG SGD SI SP Singapore, SGX
XKLS =    MY MYR KL MK Bursa Malaysia, Kuala Lumpur
XBKK =    TH THB BK TB Bangkok, Stock Exchange of Thailand
XIDX =    ID IDR JK IJ Indonesia, Jakarta, IDX, JKT
XPHS =    PH PHP PS PM Philippine
XASX =    AU AUD AX AU ASX, Australian Securities Exchange, Sydney
XASX =    AU AUD -  AT
XNZE =    NZ NZD NZ NZ NZX, New Zealand
CMES =    US USD -  -  CME
IEPA =    US USD -  -  ICE US
XCBF =    US USD -  -  CFE
XEUR =    DE EUR -  -  Eurex
XEEE =    DE EUR -  -  EEX
"""


def _gist(name: str) -> str:
    """A name without the words that vendors add or leave out."""
    name = name.lower().removeprefix("nyse euronext - ")
    return re.sub(r"\b(the|stock|exchange|inc|ltd|llc|limited|all markets)\b|[\W_]", "", name)


def _parse(line: str) -> Exchange:
    mic, calendar, country, currency, yahoo, bloomberg, *rest = line.split(maxsplit=6)
    names = tuple(rest[0].split(", ")) if rest else ()
    calendar = mic if calendar == "=" else calendar
    return Exchange(mic, calendar, country, currency, yahoo, bloomberg, names)


_LINES = [_parse(line) for line in _LISTING.strip().splitlines()]
EXCHANGES = {exchange.mic: exchange for exchange in reversed(_LINES)}
BY_YAHOO_SUFFIX = {exchange.yahoo: exchange for exchange in _LINES if exchange.yahoo != "-"}
BY_BLOOMBERG_CODE = {e.bloomberg: e for e in _LINES if e.bloomberg != "-"}
_BY_NAME = {_gist(name): e.mic for e in _LINES for name in (e.mic, *e.names)}


def exchange_code(text: str) -> str | None:
    """The MIC for a MIC or a usual name. A market segment's MIC gives its exchange's."""
    return _BY_NAME.get(_gist(text))


def calendar_of(mic: str) -> str:
    """The name in exchange_calendars of the calendar that an exchange keeps."""
    return EXCHANGES[mic].calendar if mic in EXCHANGES else mic


def calendar_type(name: str) -> Any:
    """The class in exchange_calendars, which knows its zone and bounds unbuilt; None if unknown."""
    import exchange_calendars  # slow, and a store keeps what it has built

    if name not in exchange_calendars.get_calendar_names():
        return None
    factories = exchange_calendars.calendar_utils._default_calendar_factories
    return factories[exchange_calendars.resolve_alias(name)]


def is_exchange(mic: str) -> bool:
    return mic in EXCHANGES
