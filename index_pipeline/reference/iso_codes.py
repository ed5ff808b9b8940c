"""Codes of currencies and countries, and the usual names for them. Cheap to import."""

import re
import unicodedata
from functools import cache
from importlib import resources

from index_pipeline.reference.exchanges import calendar_of, is_exchange

__all__ = ["CURRENCIES", "calendar_of", "country_code", "currency_code", "is_exchange", "sign_fits"]

# ISO 4217, with the withdrawn codes that price histories still hold, and offshore CNH.
_ISO_CURRENCIES = """
    AED AFN ALL AMD ANG AOA ARS ATS AUD AWG AZN BAM BBD BDT BEF BGN BHD BIF BMD BND BOB BOV BRL
    BSD BTN BWP BYN BYR BZD CAD CDF CHE CHF CHW CLF CLP CNH CNY COP COU CRC CUC CUP CVE CYP CZK
    DEM DJF DKK DOP DZD EEK EGP ERN ESP ETB EUR FIM FJD FKP FRF GBP GEL GHS GIP GMD GNF GRD GTQ
    GYD HKD HNL HRK HTG HUF IDR IEP ILS INR IQD IRR ISK ITL JMD JOD JPY KES KGS KHR KMF KPW KRW
    KWD KYD KZT LAK LBP LKR LRD LSL LTL LUF LVL LYD MAD MDL MGA MKD MMK MNT MOP MRU MTL MUR MVR
    MWK MXN MXV MYR MZN NAD NGN NIO NLG NOK NPR NZD OMR PAB PEN PGK PHP PKR PLN PTE PYG QAR ROL
    RON RSD RUB RWF SAR SBD SCR SDG SEK SGD SHP SIT SKK SLE SLL SOS SRD SSP STN SVC SYP SZL THB
    TJS TMT TND TOP TRL TRY TTD TWD TZS UAH UGX USD USN UYI UYU UYW UZS VED VEF VES VND VUV WST
    XAF XAG XAU XCD XCG XDR XOF XPD XPF XPT YER ZAR ZMK ZMW ZWG ZWL
"""
CURRENCIES = frozenset((*_ISO_CURRENCIES.split(), "GBX", "ZAC", "ILA"))
_CURRENCY_NAMES = {
    "pence": "GBX",
    "gbpence": "GBX",
    "zax": "ZAC",
    "euro": "EUR",
    "usdollar": "USD",
    "rmb": "CNY",
    "yen": "JPY",
}
_SIGNS = {
    "$": "USD CAD AUD NZD HKD SGD TWD MXN BRL CLP COP ARS BMD",
    "R$": "BRL",
    "NT$": "TWD",
    "€": "EUR",
    "£": "GBP EGP",
    "p": "GBX",
    "¥": "JPY CNY CNH",
    "\uffe5": "JPY CNY CNH",
    "円": "JPY",
    "₩": "KRW",
    "₪": "ILS",
    "₹": "INR",
    "Rs": "INR PKR LKR",
    "kr": "SEK NOK DKK ISK",
    "zł": "PLN",
    "Fr": "CHF",
}

# ISO 3166-1, alpha-3 and alpha-2.
_ISO_COUNTRIES = """
    ABW:AW AFG:AF AGO:AO AIA:AI ALA:AX ALB:AL AND:AD ARE:AE ARG:AR ARM:AM ASM:AS ATA:AQ ATF:TF
    ATG:AG AUS:AU AUT:AT AZE:AZ BDI:BI BEL:BE BEN:BJ BES:BQ BFA:BF BGD:BD BGR:BG BHR:BH BHS:BS
    BIH:BA BLM:BL BLR:BY BLZ:BZ BMU:BM BOL:BO BRA:BR BRB:BB BRN:BN BTN:BT BVT:BV BWA:BW CAF:CF
    CAN:CA CCK:CC CHE:CH CHL:CL CHN:CN CIV:CI CMR:CM COD:CD COG:CG COK:CK COL:CO COM:KM CPV:CV
    CRI:CR CUB:CU CUW:CW CXR:CX CYM:KY CYP:CY CZE:CZ DEU:DE DJI:DJ DMA:DM DNK:DK DOM:DO DZA:DZ
    ECU:EC EGY:EG ERI:ER ESH:EH ESP:ES EST:EE ETH:ET FIN:FI FJI:FJ FLK:FK FRA:FR FRO:FO FSM:FM
    GAB:GA GBR:GB GEO:GE GGY:GG GHA:GH GIB:GI GIN:GN GLP:GP GMB:GM GNB:GW GNQ:GQ GRC:GR GRD:GD
    GRL:GL GTM:GT GUF:GF GUM:GU GUY:GY HKG:HK HMD:HM HND:HN HRV:HR HTI:HT HUN:HU IDN:ID IMN:IM
    IND:IN IOT:IO IRL:IE IRN:IR IRQ:IQ ISL:IS ISR:IL ITA:IT JAM:JM JEY:JE JOR:JO JPN:JP KAZ:KZ
    KEN:KE KGZ:KG KHM:KH KIR:KI KNA:KN KOR:KR KWT:KW LAO:LA LBN:LB LBR:LR LBY:LY LCA:LC LIE:LI
    LKA:LK LSO:LS LTU:LT LUX:LU LVA:LV MAC:MO MAF:MF MAR:MA MCO:MC MDA:MD MDG:MG MDV:MV MEX:MX
    MHL:MH MKD:MK MLI:ML MLT:MT MMR:MM MNE:ME MNG:MN MNP:MP MOZ:MZ MRT:MR MSR:MS MTQ:MQ MUS:MU
    MWI:MW MYS:MY MYT:YT NAM:NA NCL:NC NER:NE NFK:NF NGA:NG NIC:NI NIU:NU NLD:NL NOR:NO NPL:NP
    NRU:NR NZL:NZ OMN:OM PAK:PK PAN:PA PCN:PN PER:PE PHL:PH PLW:PW PNG:PG POL:PL PRI:PR PRK:KP
    PRT:PT PRY:PY PSE:PS PYF:PF QAT:QA REU:RE ROU:RO RUS:RU RWA:RW SAU:SA SDN:SD SEN:SN SGP:SG
    SGS:GS SHN:SH SJM:SJ SLB:SB SLE:SL SLV:SV SMR:SM SOM:SO SPM:PM SRB:RS SSD:SS STP:ST SUR:SR
    SVK:SK SVN:SI SWE:SE SWZ:SZ SXM:SX SYC:SC SYR:SY TCA:TC TCD:TD TGO:TG THA:TH TJK:TJ TKL:TK
    TKM:TM TLS:TL TON:TO TTO:TT TUN:TN TUR:TR TUV:TV TWN:TW TZA:TZ UGA:UG UKR:UA UMI:UM URY:UY
    USA:US UZB:UZ VAT:VA VCT:VC VEN:VE VGB:VG VIR:VI VNM:VN VUT:VU WLF:WF WSM:WS YEM:YE ZAF:ZA
    ZMB:ZM ZWE:ZW
"""
# Names besides those of the time zone database.
_COUNTRY_NAMES = {
    "AE": "UAE",
    "BS": "The Bahamas",
    "CD": "Democratic Republic of the Congo",
    "CH": "Schweiz, Suisse",
    "CI": "Ivory Coast",
    "CN": "People's Republic of China, Mainland China, PRC",
    "CZ": "Czechia, Czech Republic",
    "DE": "Deutschland",
    "GB": "UK, United Kingdom, Great Britain, Britain, England, Scotland, Wales",
    "HK": "Hong Kong SAR, Hong Kong SAR China",
    "IE": "Republic of Ireland",
    "KR": "South Korea, Korea, Republic of Korea, Korea Republic of",
    "KY": "Cayman",
    "MO": "Macao",
    "NL": "The Netherlands, Holland",
    "RU": "Russian Federation",
    "SK": "Slovak Republic",
    "TR": "Turkey, Turkiye",
    "TW": "Taiwan Province of China, Chinese Taipei",
    "US": "United States of America",
    "VG": "British Virgin Islands, Virgin Islands British, BVI",
    "VI": "US Virgin Islands",
    "XK": "XK, Kosovo",
}


def currency_code(text: str) -> str | None:
    """The code that a text stands for. Vendors write pence as GBp."""
    if text == "GBp":
        return "GBX"
    if text in ("ZAr", "ILs"):  # Bloomberg's cents and agorot
        return "ZAC" if text == "ZAr" else "ILA"
    if text.upper() in CURRENCIES:
        return text.upper()
    return "EUR" if text == "€" else _CURRENCY_NAMES.get(_letters(text))


def country_code(text: str) -> str | None:
    return _countries().get(_letters(text))


@cache
def _countries() -> dict[str, str]:
    known: dict[str, str] = {}
    for pair in _ISO_COUNTRIES.split():
        long, code = pair.split(":")
        known |= {long.lower(): code, code.lower(): code}
    listing = resources.files("tzdata").joinpath("zoneinfo/iso3166.tab").read_text("utf-8")
    for line in listing.splitlines():
        if not line.startswith("#"):
            code, name = line.split("\t")
            known[_letters(name)] = code
    for code, names in _COUNTRY_NAMES.items():
        known |= dict.fromkeys(map(_letters, names.split(",")), code)
    return known


def _letters(text: str) -> str:
    return re.sub(r"[^a-z0-9]", "", unicodedata.normalize("NFD", text.lower().replace("&", "and")))


def sign_fits(sign: str, currency: str) -> bool:
    """Whether an amount that is written with this sign or code can be in this currency."""
    sign = sign.removesuffix(".")
    if code := currency_code(sign):
        return code == currency
    if sign in _SIGNS:
        return currency in _SIGNS[sign].split()
    if sign[-1] in _SIGNS:  # such as C$ and HK$
        return sign_fits(sign[-1], currency) and sign[0] == currency[0]
    return not any(currency in listed for listed in _SIGNS.values())


# Quote currencies that are a hundredth of another.
MINOR_UNITS = {"GBX": "GBP", "ZAC": "ZAR", "ILA": "ILS"}
