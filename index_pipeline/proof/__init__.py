"""The proof: a second, plain route from an index's inputs and rules to its published figures.

It shares no code with the passes, and must not: its worth is that their faults are not its faults.
It uses the readers, the calendars and the rulebook's columns. It selects nobody and sets no weight,
but checks statements that every right result meets. docs/proof.md lists them.

`basket.prove_basket` and `derived.prove_derived` are the entry points. Read `verdict`, `record` and
`facts` first, and then `basket`, which walks through the days.
"""
