"""The daily files of a review that keeps a member which has no price yet."""

import pandas as pd
import pytest

from tests.selection.test_kept_members import (
    FIXED_EARLIER,
    child_without_a_close,
    with_extra_review,
)
from tests.support.commands import command
from tests.support.tiny_market import exactly


@pytest.mark.exhaustive
@pytest.mark.parametrize(("amount", "weight"), [(10, 10 / 110), (None, 0)])
def test_it_is_in_the_pro_forma_basket_at_its_weight(market, amount, weight):
    child_without_a_close(market, amount=amount)
    with_extra_review(market, f"members: keep, {FIXED_EARLIER}", on="2024-02-06")
    market.run(end="2024-02-05")
    out = market.folder / "out"
    command(
        "export", "--store", market.store, "--index", "plain", "--date", "2024-02-05", "--out", out
    )
    rows = pd.read_csv(out / "plain/2024-02-05/v1/pro_forma.csv").set_index("security_id")
    assert rows["weight"]["K"] == exactly(weight)
    assert rows["scaled_shares"]["K"] == exactly(1e7)  # as it has now
