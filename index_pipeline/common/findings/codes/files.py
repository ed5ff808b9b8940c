"""What reading the data folder finds."""

from index_pipeline.common.findings.code import FindingCode, error, warning


class FileCode(FindingCode):
    """Reading the data files.

    These name the file and, where there is one, the row and the column. A row with an error is not
    loaded, and neither is a file with an error of the whole file or of a whole column.
    """

    # The folder and its settings
    BAD_SETTINGS = error("settings.yaml cannot be read or has a wrong setting, so no file is read")
    UNUSED_SETTINGS = warning("An entry under `files` in settings.yaml matches no file")
    NO_ROWS_KEPT = warning("The setting `keep` leaves out every row of a file")
    UNKNOWN_FILE = warning(
        "A file or folder is not named after a table, and is not read. It is an error if the "
        "name is close to that of a table which has no other file"
    )
    UNSUPPORTED_FILE = error(
        "A file in a table's folder is of a type that is not read. It is only a warning for a "
        "document, such as a PDF"
    )
    TABLE_TWICE = warning("Two files, such as prices.csv and prices.xlsx, hold the same table")

    # A whole file
    UNREADABLE_FILE = error("A file or folder cannot be opened, or does not hold a table")
    INCOMPLETE_FILE = error("A file is empty, cut off or still being written")
    OVER_LIMIT = error("A file is past one of the limits in docs/data.md")
    UNKNOWN_ENCODING = error(
        "A text file is not in the encoding that is set, or in none that can be detected"
    )
    ASSUMED_ENCODING = warning("A text file is not UTF-8, and is read as Windows-1252")
    UNKNOWN_SHEET = error("A workbook has no sheet of the name that is set")
    SEVERAL_SHEETS = error("Several sheets of a workbook could each be the table")
    SPREADSHEET_ERROR = warning(
        "A cell of a workbook shows an error such as #DIV/0!, and is read as blank"
    )
    MERGED_CELL = warning(
        "A cell of a workbook is merged over several columns, and is read in each of them"
    )

    # Headers and layout
    UNCLEAR_HEADER = error("A row above the header looks like data")
    MISSING_COLUMN = error("A file lacks a required column")
    DUPLICATE_COLUMN = error("Two headers could name the same column")
    MISSPELLED_COLUMN = warning(
        "A header is close to a standard column's name, and is kept as a column of your own"
    )
    UNREAD_COLUMN = warning("A column has no header, or holds lists or records, and is not read")
    UNIT_IN_TITLE = warning(
        "A title above the header names a unit such as millions, which is not applied"
    )
    ADJUSTED_PRICES = warning(
        "A price file has Yahoo's layout, whose closes are adjusted for splits"
    )
    FOOTER = warning("A row right below the data is taken for a footer, and is not read")
    RAGGED_ROW = error("A row has more or fewer cells than the header")

    # A whole column
    AMBIGUOUS_DATES = error(
        "The dates do not show whether the day or the month comes first, or from which year "
        "their numbers count. In a column of your own it is a warning, and the column is kept "
        "as text"
    )
    AMBIGUOUS_TIME_ZONE = error(
        "Timestamps in UTC look like local midnights of the next day, and `timezone` is not "
        "set. It is only a warning where they could as well be the times of closes"
    )
    MIXED_DATE_ORDER = error(
        "Some dates have the day first and others the month. In a column of your own it is a "
        "warning, and the column is kept as text"
    )
    AMBIGUOUS_DECIMAL_MARK = error(
        "The numbers do not show whether the decimal mark is a point or a comma. In a column "
        "of your own it is a warning, and the column is kept as text"
    )
    AMBIGUOUS_UNIT = error("A header says percent, but no value is above 1")
    CURRENCY_SIGN = warning(
        "A close is written in pounds or pence, and is read in the security's quote currency "
        "whatever that is"
    )
    DOUBTFUL_ISSUER = warning(
        "Several securities have an issuer_id such as N/A, and so count as one company"
    )

    # One row
    MISSING_VALUE = error(
        "A required date or text is blank, or a constituent has neither shares nor a weight"
    )
    BAD_NUMBER = error("A cell cannot be read as a number")
    BAD_DATE = error("A cell cannot be read as a date from 1700 to 2199")
    BAD_FLAG = error("A cell cannot be read as yes or no")
    BAD_VALUE = error(
        "A required number is blank, a number is outside its column's range, a row names its "
        "own security as the other one, or a value in a column of your own is not of the kind "
        "that the rulebook declares"
    )
    BAD_CLOSE = error("A close is zero, negative or not finite")
    BAD_FRACTION = error(
        "A fraction is outside 0 to 1, a required one is blank, a buyback's ratio is 1 or "
        "more, or the weight of an `add` is 0 or 1"
    )
    BAD_RATE = error("An FX row is for a minor unit such as GBX, or gives USD a rate other than 1")
    UNKNOWN_CURRENCY = error("A currency is neither an ISO 4217 code nor a usual name for one")
    UNKNOWN_COUNTRY = error("A country is neither an ISO 3166 code nor a usual name for one")
    UNKNOWN_EXCHANGE = error("An exchange is neither a known MIC nor a usual name for one")
    UNKNOWN_SECURITY_TYPE = error(
        "A security's `security_type` is not one of those in docs/data.md"
    )
    UNKNOWN_TYPE = error("A corporate action's `type` is not one of those in docs/data.md")
    UNKNOWN_ACTION = error("A decision's `action` is not one of those in docs/data.md")
    UNKNOWN_STATUS = error("A holiday's `status` is not one of those in docs/data.md")
    INCOMPLETE_ACTION = error(
        "A corporate action lacks a ratio, an amount or another security that its type needs, "
        "or an acquisition has the terms of a merger"
    )
    INCOMPLETE_DECISION = error(
        "A `replace` decision does not name the security that comes in, or an `add` its weight"
    )
    UNUSED_TERM = warning(
        "A weight on a decision other than `add`, or an acquisition's ratio, has no effect"
    )
    TRADED_WITHOUT_CLOSE = warning("A row of prices has a volume, and its close is blank")
    MORE_FAULTS = warning(
        "A file has too many faults to list. Each security with a fault is listed at least once"
    )
