"""The kinds of company in the fictional market: how each trades, and how vendors classify it."""

from dataclasses import dataclass
from enum import Enum, auto


class Sector(Enum):
    """A group of companies whose prices move together."""

    TECHNOLOGY = auto()
    INCOME = auto()


@dataclass(frozen=True)
class Business:
    """What the companies of one kind have in common."""

    suffixes: tuple[str, ...]  # of the company's name
    industries: tuple[str, ...]  # FactSet's; companies take them in turn
    rbics: tuple[tuple[str, str], ...] = ()  # a level and its value, also taken in turn
    flags: tuple[str, ...] = ()
    cloud_share: tuple[float, float] | None = None  # of revenue, once the business has matured
    sector: Sector = Sector.TECHNOLOGY
    beta: float = 1.0
    volatility: float = 0.28  # a year, apart from the sector's
    growth: float = 0.0  # log total return a year, beyond the sector's
    dividend_yield: float = 0.0
    pays_one_in: int = 1  # one in this many of the companies pays dividends
    turnover: float = 0.009  # of the shares outstanding, a day
    first_price: tuple[float, float] = (14, 75)  # USD


GIANT = Business(
    ("Corporation", "Technologies", "Group"),
    ("Packaged Software", "Internet Software/Services", "Information Technology Services"),
    (
        ("subindustry", "General and Mixed-Type Software"),
        ("subindustry", "Web Search Sites and Software"),
        ("industry", "Diversified IT Infrastructure Software"),
    ),
    ("iaas", "paas", "saas"),
    cloud_share=(0.15, 0.45),
    beta=0.95,
    volatility=0.17,
    growth=0.04,
    dividend_yield=0.013,
    turnover=0.005,
    first_price=(50, 110),
)
STORE = Business(
    ("Marketplace", "Emporium"),
    ("Internet Retail",),
    (("subindustry", "Internet Department Stores"),),
    ("iaas",),
    cloud_share=(0.08, 0.2),
    volatility=0.22,
    growth=0.07,
    turnover=0.007,
)
SOFTWARE = Business(
    ("Software", "Systems", "Analytics", "Labs", "Cloud", "Logic", "Digital"),
    ("Packaged Software", "Internet Software/Services", "Data Processing Services"),
    (
        ("industry_group", "Enterprise Management Software"),
        ("subindustry", "Productivity Software"),
        ("industry", "Network Infrastructure Software"),
        ("industry", "Communications Infrastructure Software"),
        ("industry_group", "Design and Engineering Software"),
        ("industry_group", "Enterprise Management Software"),
        ("industry", "Data Storage Infrastructure Software"),
    ),
    ("saas",),
    cloud_share=(0.45, 1.0),
    beta=1.05,
    dividend_yield=0.012,
    pays_one_in=4,
    turnover=0.011,
)
HOSTING = Business(
    ("Hosting", "Networks", "Compute"),
    ("Information Technology Services", "Major Telecommunications"),
    (("industry_group", "Internet Hosting Services"),),
    ("iaas",),
    cloud_share=(0.35, 0.95),
    dividend_yield=0.015,
    pays_one_in=3,
)
HARDWARE = Business(
    ("Storage", "Devices", "Microsystems"),
    ("Computer Peripherals", "Computer Communications", "Semiconductors"),
    (
        ("industry", "Information and Disk Storage Systems"),
        ("industry", "Data Storage Drives and Peripherals"),
        ("industry", "Multi-Type Data Storage Hardware Makers"),
    ),
    ("iaas",),
    cloud_share=(0.2, 0.7),
    volatility=0.25,
    dividend_yield=0.02,
)
DATA_CENTER = Business(
    ("Data Centers", "Digital Estates"),
    ("Real Estate Investment Trusts",),
    (("industry_group", "Equity REITs"),),
    ("iaas", "reit", "data_center_reit"),
    cloud_share=(0.85, 1.0),
    beta=0.75,
    volatility=0.18,
    growth=0.04,
    dividend_yield=0.032,
    turnover=0.007,
)
PROPERTY = Business(
    ("Properties",),
    ("Real Estate Investment Trusts",),
    flags=("reit",),
    sector=Sector.INCOME,
    volatility=0.16,
    dividend_yield=0.045,
)
YIELDCO = Business(
    ("Renewables", "Wind", "Solar", "Clean Power", "Hydro"),
    ("Alternative Power Generation",),
    flags=("yieldco",),
    sector=Sector.INCOME,
    volatility=0.16,
    dividend_yield=0.058,
    turnover=0.004,
    first_price=(12, 35),
)
UTILITY = Business(
    ("Energy", "Power & Light"),
    ("Electric Utilities",),
    sector=Sector.INCOME,
    beta=0.9,
    volatility=0.14,
    dividend_yield=0.04,
    turnover=0.005,
)
PREFERRED = Business(
    ("Preferred",),
    ("Alternative Power Generation",),
    sector=Sector.INCOME,
    beta=0.3,
    volatility=0.03,
    growth=0.038,
    dividend_yield=0.065,
    turnover=0.003,
    first_price=(25, 25),
)
# A fund carries its theme's flag, as in vendors' files: only its type keeps it out of an index.
FUND = Business(("Cloud ETF",), ("Investment Trusts/Mutual Funds",), (), ("saas",), volatility=0.02)
OTHER = Business(
    ("Foods", "Railways", "Apparel", "Paper"),
    ("Food: Major Diversified", "Railroads", "Apparel/Footwear", "Pulp & Paper"),
    beta=0.6,
    volatility=0.2,
    growth=0.02,
    dividend_yield=0.025,
)
