"""Reads the files that vendors offer for download.

`importer` takes each file through three steps, of which only the last writes.

1. `grid` opens it as text, and `recognition` finds the reader for its kind of content.
2. The reader gives what the file says, and a planner holds that against the data folder.

   | Content | Reader | Planner |
   |---|---|---|
   | Prices and actions | `history_reader` | `history_plans`, through `as_traded` |
   | Holdings | `constituent_files`, `exported_files` | `constituent_plans` |
   | Levels and rates | `series_files`, `bank_rates`, `ecb_rates` | `series_plans` |

3. `data_folder.destination` writes the plan.
"""
