# What runs where no index is named. Add each new rulebook's id, or a built-in one's.
indices: [my_index]

# How the files here are read. Most need nothing: encodings, delimiters, date formats and usual
# column names are detected, and where a file leaves a doubt, the message names the setting.
# To use a line, remove its "# ".

# date_order: day_first  # for every file; or month_first

# files:  # for a table, or the files whose names match
#   prices/london*.csv:
#     columns: {Kurs: close, Notes: null}  # a header and our name for it; null drops the column
#     decimal_mark: ","
#     delimiter: ";"
#     encoding: cp1250
#     timezone: Europe/London  # in which a timestamp's day is taken
#   fundamentals.xlsx:
#     sheet: Shares
#     header_row: 3
#     scale: {shares_outstanding: 1000000}  # the file counts in millions
#   securities.csv:
#     constants: {currency: USD}  # a column that the file lacks

# ignore:  # files and folders that are not data
#   - downloads
