"""How often a process of ours collects garbage."""

import gc


def collect_seldom() -> None:
    """Spare the many lasting objects of the libraries most searches for cycles.

    Those take a tenth of a short command, and a quarter of the time to load Dagster's definitions.
    """
    gc.set_threshold(100_000)
