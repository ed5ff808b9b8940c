# The vendors' layouts of a price history. The first entry that fits a file counts.
# `VendorLayout` in known_layouts.py explains each key. A new entry needs a sample in
# tests/vendors/layout_samples.yaml.
#
# Headers are compared without case, spaces or punctuation. `A|B` is either, and `A*` is any that
# starts with A. A column of dates or of symbols, under a usual name, is allowed in every layout.

- vendor: Sharadar
  closes: as-traded
  header: [close, closeunadj]
  may_have: [open, high, low, volume, dividends, closeadj, lastupdated]
  fields: {close: closeunadj, split_adjusted: close}
  split_adjusted: [volume, dividend]
  reinvests_at_close: true
  listings: american

- vendor: Sharadar
  closes: split-adjusted
  header: [action, ticker, value, contraticker]
  may_have: [name, contraname]
  fields: {action_type: action, action_value: value}
  action_types: {dividend: dividend, split: split}
  harmless_actions: [listed, initiated, relation, acquisitionof, spunofffrom, tickerchange*,
                     namechange*, sicchange*, exchangefrom, exchangeto]
  listings: american

- vendor: CRSP
  closes: as-traded
  header: [PERMNO, PRC|DlyPrc|DlyClose]
  any_other_columns: true
  may_have: [FACPR, CFACPR, FACSHR, DlyFacPrc, DlyCumFacPr, DlyDistRetFlg]
  fields:
    date: date|DlyCalDt|YYYYMMDD
    symbol: PERMNO
    ticker: TICKER
    name: COMNAM|SecurityNm
    exchange: PRIMEXCH|PrimaryExch|EXCHCD
    close: PRC|DlyPrc|DlyClose
    volume: VOL|DlyVol
    dividend: DIVAMT|DlyOrdDivAmt
    other_payment: DlyNonOrdDivAmt
    distribution_code: DISTCD
    extra_shares: FACSHR|FACPR
    split: DlyFacPrc
    cumulative_split: CFACSHR|DlyCumFacShr|CFACPR|DlyCumFacPr
    total_return: RET|DlyRet
    price_return: RETX|DlyRetx
    shares: SHROUT
    exit_mark: DLSTCD|DlyDelFlg|DlyPrcFlg
    exit_return: DLRET|DelRet
    exit_price: DLAMT|DLPRC
  shares_unit: 1000
  exit_marks: [2*, 3*, 4*, 5*, 6*, 7*, 8*, 9*, "Y", DA, DP, DM]  # 100 is still listed
  price_factors: [FACPR, CFACPR, DlyFacPrc, DlyCumFacPr]
  exchanges: {"N": XNYS, "1": XNYS, A: XASE, "2": XASE, Q: XNAS, "3": XNAS, R: ARCX, "4": ARCX}
  negative_is_midpoint: true
  row_per_distribution: true
  reinvests_at_close: true
  listings: american

- vendor: Compustat
  closes: as-traded
  header: [gvkey, datadate, prccd]
  any_other_columns: true
  may_have: [div*paydate, divdtm, divsptm, divrc]
  fields:
    date: datadate
    symbol: gvkey
    issue: iid
    ticker: tic
    name: conm
    exchange: exchg
    currency: curcdd
    close: prccd
    volume: cshtrd
    dividend: divd
    special_dividend: divsp
    total_dividend: div
    dividend_currency: curcddv
    cumulative_split: ajexdi
    return_factor: trfd
    shares: cshoc
  warns_of: [cheqv, capgn, qunit]
  exchanges: {"11": XNYS, "12": XASE, "14": XNAS, "7": XTSE}
  reinvests_at_close: true

- vendor: Polygon
  closes: as-traded
  header: [ticker, volume, open, close, high, low, window_start]
  may_have: [transactions]
  fields: {date: window_start}
  nanoseconds_in: America/New_York
  listings: american

- vendor: NSE
  closes: as-traded
  header: [Series, Prev Close, Close|Close Price]
  any_other_columns: true
  fields:
    date: Date|DATE1|TIMESTAMP
    close: Close Price|Close
    volume: Total Traded Quantity|TOTTRDQTY|TTL_TRD_QNTY|Volume
  keep_rows: {Series: &shares [EQ, BE, BZ, SM, ST, SZ]}
  exchange: XNSE

- vendor: NSE
  closes: as-traded
  header: [TradDt, Src, TckrSymb, SctySrs, ClsPric]
  any_other_columns: true
  fields: {date: TradDt, symbol: TckrSymb, name: FinInstrmNm, close: ClsPric, volume: TtlTradgVol}
  keep_rows: {Src: [NSE], SctySrs: *shares}
  exchange: XNSE

- vendor: Refinitiv
  closes: split-adjusted
  header: [Exchange Date, Close, Net, "%Chg"]
  may_have: [Open, Low, High, Volume, Turnover*, Flow, Bid, Ask, Approx VWAP, O-C, H-L, "%CVol"]
  fields: {date: Exchange Date, change: Net}
  symbols_are_rics: true

- vendor: Refinitiv
  closes: split-adjusted
  header: [TRDPRC_1|OFF_CLOSE]
  may_have: [HIGH_1, LOW_1, OPEN_PRC, ACVOL_UNS, BID, ASK, TRNOVR_UNS, VWAP*, BLKCOUNT, BLKVOLUM,
             NUM_MOVES, TRD_STATUS, SALTIM, NAVALUE]
  fields: {close: OFF_CLOSE|TRDPRC_1, volume: ACVOL_UNS}
  symbols_are_rics: true

# With a column that the user has added, it may have been worked on in other ways too.
- vendor: Refinitiv
  closes: unknown
  header: [Exchange Date, Close]
  any_other_columns: true
  fields: {date: Exchange Date, change: Net}
  symbols_are_rics: true

- vendor: Tushare
  closes: as-traded
  header: [ts_code, trade_date, close, vol]
  any_other_columns: true
  fields: {volume: vol}
  volume_unit: 100

- vendor: Tiingo
  closes: as-traded
  header: [close, divCash, splitFactor]
  may_have: [open, high, low, volume, adjClose, adjOpen, adjHigh, adjLow, adjVolume]
  reinvests_at_close: true
  listings: suffixed

- vendor: Alpha Vantage
  closes: as-traded
  header: [close|4. close, split_coefficient|8. split coefficient]
  may_have: [open, high, low, adjusted_close, volume, dividend_amount, 1. open, 2. high, 3. low,
             5. adjusted close, 6. volume, 7. dividend amount]
  listings: suffixed

- vendor: Alpha Vantage
  closes: as-traded
  header: [timestamp|1. open, open|1. open, high|2. high, low|3. low, close|4. close,
           volume|5. volume]

- vendor: Quandl
  closes: as-traded
  header: [Close, Ex-Dividend|Dividend, Split Ratio|Split, Adj. Close, Adj. Volume]
  may_have: [Open, High, Low, Volume, Adj. Open, Adj. High, Adj. Low]
  reinvests_at_close: true
  listings: american

# Other sources have the same words in lower case, with closes of another basis.
- vendor: EODHD
  closes: as-traded
  header: [Close, Adjusted_close]
  spelled_exactly: [Adjusted_close]
  may_have: [Open, High, Low, Volume]
  split_adjusted: [volume]

# zipline wants closes as traded, but the samples in its own manual are adjusted for splits.
- vendor: zipline
  closes: as-traded
  header: [open, high, low, close, volume, dividend, split]
  may_be_split_adjusted: true

- vendor: Bloomberg
  closes: split-adjusted
  header: [PX_LAST|PX_OFFICIAL_CLOSE]
  may_have: &bloomberg [PX_*, Last Price, Volume, Open Price, High Price, Low Price, CRNCY]

# `Last Price` is a usual header, and the symbols may stand in place of the fields.
- vendor: Bloomberg
  closes: split-adjusted
  header: []
  may_have: *bloomberg
  clue: bloomberg_ticker

- vendor: Nasdaq.com
  closes: split-adjusted
  header: [Close/Last]
  may_have: [Volume, Open, High, Low]
  listings: american
  month_first: true

- vendor: Nasdaq.com
  closes: split-adjusted
  header: [Close, Volume, Open, High, Low]
  clue: dollar_signs
  listings: american
  month_first: true

- vendor: Investing.com
  closes: split-adjusted
  header: [Price|Zuletzt|Dernier|Ultimo, Vol.|Change %]
  may_have: [Open, High, Low, Eröffn., Hoch, Tief, +/- %, Ouv., Plus Haut, Plus Bas, Variation %,
             Apertura, Abertura, Máxim*, Mínim*, Massimo, "% var.", Var. %]

- vendor: Stooq
  closes: adjusted
  header: [Close]
  may_have: [Open, High, Low, Volume, OpenInt]
  clue: stooq_name

- vendor: Stooq
  closes: adjusted
  header: [Zamkniecie]
  may_have: [Otwarcie, Najwyzszy, Najnizszy, Wolumen, LOP]

- vendor: Stooq
  closes: adjusted
  header: [<PER>, <CLOSE>]
  may_have: [<OPEN>, <HIGH>, <LOW>, <VOL>, <OPENINT>]

- vendor: Yahoo
  closes: split-adjusted
  header: [Close, Adj Close]
  may_have: &yahoo [Open, High, Low, Volume, Dividends, Stock Splits, Capital Gains, "Repaired?"]
  listings: suffixed

# yfinance adjusts by default, and then leaves Adj Close out.
- vendor: yfinance
  closes: adjusted
  header: [Close, Dividends, Stock Splits]
  may_have: *yahoo
  listings: suffixed

- vendor: yfinance
  closes: adjusted
  header: [Close]
  may_have: *yahoo
  clue: symbol_row
  listings: suffixed

- vendor: Yahoo
  closes: adjusted
  header: [Adj Close]
  may_have: *yahoo
  listings: suffixed

- vendor: Yahoo or EODHD
  closes: split-adjusted
  header: [Dividends|Stock Splits]
  may_have: [Capital Gains]
  listings: suffixed

# The numbers are Yahoo's, but the header does not tell which of its closes they are.
- vendor: a table made from Yahoo's closes
  closes: unknown
  header: []
  any_other_columns: true
  clue: single_precision
  listings: suffixed
