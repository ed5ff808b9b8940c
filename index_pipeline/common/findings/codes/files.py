"""What reading the data folder finds."""

from index_pipeline.common.findings.code import FindingCode, error, warning


class FileCode(FindingCode):
    """Reading the data files.

    The [data guide](data.md) says what is read. A row with an error is not loaded, and neither is a
    file with an error in a whole column. An ambiguous column of your own only warns, and is kept as
    text.
    """

    # The folder and its settings
    BAD_SETTINGS = error("settings.yaml is wrong, so no file is read")
    UNUSED_SETTINGS = NO_ROWS_KEPT = warning(
        "An entry of settings.yaml matches no file, or its `keep` matches no row"
    )
    UNKNOWN_FILE = warning(
        "A file is not named after a table, and is not read. It is an error if the name is close "
        "to that of a table with no other file"
    )
    UNSUPPORTED_FILE = error(
        "A file in a table's folder is of a type that is not read. A document, such as a PDF, only "
        "warns"
    )
    TABLE_TWICE = warning("Both prices.csv and prices.xlsx exist, for example")

    # A whole file
    UNREADABLE_FILE = INCOMPLETE_FILE = OVER_LIMIT = error(
        "A file holds no table that can be read, is not yet whole, or is past a "
        "[limit](data.md#limits)"
    )
    UNKNOWN_ENCODING = UNKNOWN_SHEET = SEVERAL_SHEETS = error(
        "A file's encoding or worksheet is unclear, or is not the one that is set"
    )
    ASSUMED_ENCODING = warning("A text file is not UTF-8, and is read as Windows-1252")
    SPREADSHEET_ERROR = warning("A cell such as #DIV/0! is read as blank")
    MERGED_CELL = warning("A cell that is merged over several columns is read in each")

    # Headers and layout
    UNCLEAR_HEADER = RAGGED_ROW = error(
        "A row above the header looks like data, or one below has another number of cells"
    )
    MISSING_COLUMN = DUPLICATE_COLUMN = error(
        "A file lacks a required column, or two headers could name the same one"
    )
    MISSPELLED_COLUMN = warning("A header is nearly a standard one, and is not read as that")
    UNREAD_COLUMN = FOOTER = warning(
        "A column with no header or with nested values, or a row that looks like a footer, is not "
        "read"
    )
    UNIT_IN_TITLE = CURRENCY_SIGN = warning(
        "A title names a unit such as millions, or a close has a sign for pounds or pence. Neither "
        "is applied"
    )
    ADJUSTED_PRICES = warning(
        "A price file has Yahoo's layout, whose closes are adjusted for splits"
    )

    # A whole column
    AMBIGUOUS_DATES = MIXED_DATE_ORDER = AMBIGUOUS_TIME_ZONE = error(
        "A column's days [could be read in two ways](data.md#what-is-never-guessed)"
    )
    AMBIGUOUS_DECIMAL_MARK = AMBIGUOUS_UNIT = error("A column's numbers could be read in two ways")
    DOUBTFUL_ISSUER = warning(
        "Several securities have an `issuer_id` such as N/A, and count as one company"
    )

    # One row
    MISSING_VALUE = error("A required date or text is blank")
    BAD_NUMBER = BAD_DATE = BAD_FLAG = error(
        "A cell is not of its column's type. Dates run from 1700 to 2199"
    )
    BAD_VALUE = BAD_CLOSE = BAD_FRACTION = error(
        "A number is blank or out of range, a row names its own security as the other one, or a "
        "column of your own is not of its declared kind"
    )
    BAD_RATE = error("An FX row is for a minor unit such as GBX, or gives USD a rate other than 1")
    UNKNOWN_CURRENCY = UNKNOWN_COUNTRY = UNKNOWN_EXCHANGE = error(
        "A cell is no ISO code, nor a usual name for one"
    )
    UNKNOWN_SECURITY_TYPE = UNKNOWN_TYPE = UNKNOWN_ACTION = UNKNOWN_STATUS = error(
        "A cell is none of its column's choices"
    )
    INCOMPLETE_ACTION = INCOMPLETE_DECISION = error(
        "The terms of an action or a decision do not fit its type"
    )
    UNUSED_TERM = warning(
        "A ratio, an amount or a weight has no effect on that type of action or decision"
    )
    TRADED_WITHOUT_CLOSE = warning("A row of prices has a volume, and its close is blank")
    MORE_FAULTS = warning("A file has too many faults to list")
