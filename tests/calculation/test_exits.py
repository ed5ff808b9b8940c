"""Members that leave between reviews, by an exit action or the committee's decision."""

import pytest

from tests.support.tiny_market import Market, exactly

EVE, EX, NEXT = "2024-02-01", "2024-02-02", "2024-02-05"
EXITS = ["delisting", "acquisition", "merger", "bankruptcy", "nationalization", "suspension"]
NO_REITS = "screens: {theme: {require: not reit}}"


def test_without_an_amount_a_member_leaves_at_its_previous_price(market: Market) -> None:
    market.stocks(A=100, B=100)
    for kind in EXITS:
        market.stock(kind, 100)
        market.price(kind, EX, 75)  # too late to count
        market.action(kind, EX, kind, **{"ratio": 1, "other": "A"} if kind == "merger" else {})
    market.price("A", EX, 110)
    result = market.run()

    assert result.members(EX) == {"A", "B"}
    assert result.divisor(EX) == exactly(result.divisor(EVE) * 2 / 8)
    assert result.level(EX) == exactly(50 * 1.1 + 50)


def test_with_an_amount_it_makes_one_more_close_at_that_amount(market: Market) -> None:
    market.borrow("indxx_cloud", "actions")
    market.stocks(A=100, B=100)
    amounts = dict(zip(EXITS, [90, 130, 120, 0, 40, 0], strict=True))
    for kind, amount in amounts.items():
        market.stock(kind, 100)
        market.action(kind, EX, kind, amount=amount)
    market.price("A", NEXT, 110)
    result = market.run()

    level = (100 + 100 + 90 + 130 + 120 + 0 + 40 + 0) / 8
    assert result.held(EX, "price") == {"A": 100, "B": 100, **amounts}
    assert result.level(EX) == exactly(level)
    assert result.members(NEXT) == {"A", "B"}
    assert result.factor("A", NEXT) == 1  # a priced merger hands over no shares
    assert result.level(NEXT) == exactly(level * 1.05)


@pytest.mark.parametrize(
    ("provider", "values"),
    [
        ("indxx_cloud", {"MEMBER": 100 + 2 * 60, "OUTSIDER": 3 * 40}),
        ("solactive_cloud", {"MEMBER": 100 + 2 * 60}),
        ("ise_cloud", {"MEMBER": 100}),
    ],
)
def test_merger_in_shares(market: Market, provider: str, values: dict[str, float]) -> None:
    market.borrow(provider, "actions", text=NO_REITS)
    market.stocks(MEMBER=60, T1=100, T2=100, OTHER=100)
    market.stock("OUTSIDER", 40, reit=1)
    market.action("T1", EX, "merger", ratio=2, other="MEMBER")
    market.action("T2", EX, "merger", ratio=3, other="OUTSIDER")
    result = market.run()

    values = values | {"OTHER": 100}
    assert result.held(EX) == exactly({k: v / sum(values.values()) for k, v in values.items()})
    assert result.level(EX) == exactly(100)


def test_a_chain_of_mergers_ends_in_the_last_acquirer(market: Market) -> None:
    market.borrow("indxx_cloud", "actions")
    market.stocks(A=100, B=100, C=100, D=100)
    market.action("C", EX, "merger", ratio=1, other="B")
    market.action("B", EX, "merger", ratio=1, other="A")
    assert market.run().held(EX) == exactly({"A": 3 / 4, "D": 1 / 4})


def test_a_delisting_beside_a_deal_does_not_undo_its_terms(market: Market) -> None:
    market.borrow("indxx_cloud", "actions")
    market.stocks(A=100, BOUGHT=100, MERGED=100, HALTED=100)
    market.action("BOUGHT", EX, "acquisition", amount=130)
    market.action("BOUGHT", EX, "delisting")
    market.action("MERGED", EX, "merger", ratio=1, other="A")
    market.action("MERGED", EX, "delisting")
    market.action("HALTED", EX, "bankruptcy")
    market.action("HALTED", EX, "suspension", amount=0)
    result = market.run()

    assert result.level(EX) == exactly((2 * 100 + 130 + 0) / 4)
    assert result.members(NEXT) == {"A"}


@pytest.mark.parametrize(
    "second",
    [{"type": "delisting", "amount": 90}, {"type": "merger", "ratio": 1, "other": "A"}],
)
def test_two_sets_of_terms_for_one_exit_stop_the_run(market: Market, second: dict) -> None:
    market.stocks(A=100, B=100)
    market.action("B", EX, "acquisition", amount=130)
    market.action("B", EX, **second)
    assert market.errors() == ["conflicting_exits"]


def test_an_exit_price_is_per_old_share(market: Market) -> None:
    market.stocks(A=100, B=100)
    market.action("B", EX, "acquisition", amount=130)
    market.action("B", EX, "split", ratio=2)
    market.halt("B", EX)
    assert market.run().level(EX) == exactly(50 + 50 * 1.3)


def test_nobody_is_merged_into_a_company_that_is_gone(market: Market) -> None:
    market.borrow("indxx_cloud", "actions")
    market.stocks(A=100, B=100, C=100)
    market.action("B", EVE, "delisting")
    market.action("C", EX, "merger", ratio=1, other="B")
    assert market.errors() == ["other_has_exited"]


def test_an_index_with_no_member_left_stops(market: Market) -> None:
    market.stock("A")
    market.action("A", EX, "bankruptcy", amount=0)
    assert market.errors() == ["no_members"]


def test_a_suspension_ends_with_a_close_after_its_ex_date(market: Market) -> None:
    market.span("2024-01-29", "2024-03-01")
    market.stocks(A=100, RESUMED=100, STILL=100, LATER=100, DELISTED=100)
    for name in ("RESUMED", "STILL", "LATER"):
        market.action(name, EX, "suspension")
    market.halt("RESUMED", EX, "2024-02-28")
    market.halt("STILL", NEXT)  # its close on the ex-date is no resumption
    market.halt("LATER", EX, "2024-02-29")
    market.action("DELISTED", EX, "delisting")  # closes after any other exit change nothing
    result = market.run()

    assert result.members("2024-02-29") == {"A"}
    assert result.picks("2024-02-29") == {"A", "RESUMED"}


def test_a_flag_between_reviews_only_warns(market: Market) -> None:
    market.stocks(A=100, B=100)
    market.classify("A", EX, bankrupt=1)
    market.classify("B", EX, pending_deal=1)
    result = market.run()

    assert result.members("2024-02-09") == {"A", "B"}
    assert result.warnings == {"member_bankrupt", "member_pending_deal"}


def test_remove_and_replace(market: Market) -> None:
    market.rules(NO_REITS)
    market.stocks(A=100, REMOVED=100, REPLACED=100, FOLDED=100)
    market.stock("HEIR", 20, currency="EUR", reit=1)
    market.stock("OUTSIDER", reit=1)
    market.stock("BYSTANDER", reit=1)
    market.fx("EUR", 1.25)
    market.price("REPLACED", EVE, 120)
    market.price("HEIR", EX, 22)
    market.decide("REMOVED", EX, "remove")
    market.decide("REPLACED", EX, "replace", "HEIR")
    market.decide("FOLDED", EX, "replace", "A")
    market.decide("OUTSIDER", EX, "replace", "BYSTANDER")  # no member, so no value to hand on
    market.decide("A", EX, "remove", index="ise_cloud")
    result = market.run()

    assert result.held(EX) == exactly({"A": 200 / 332, "HEIR": 120 * 1.1 / 332})
    assert result.level(EX) == exactly(420 / 4 * 332 / 320)
    assert result.warnings == {"decision_without_effect"}


def test_a_spun_off_company_that_replaces_a_member_stays(market: Market) -> None:
    market.borrow("ise_cloud", "actions")
    market.stocks(A=100, B=100)
    market.stock("CHILD", 10, listing_date=EX)
    market.action("A", EX, "spin_off", ratio=1, other="CHILD")
    market.price("A", EX, 90)
    market.decide("B", NEXT, "replace", "CHILD")
    assert market.run().held("2024-02-09") == exactly({"A": 90 / 200, "CHILD": 110 / 200})


def test_a_decision_goes_before_an_exit_of_the_same_day(market: Market) -> None:
    market.stocks(A=100, B=100)
    market.action("B", EX, "bankruptcy", amount=0)
    market.decide("B", EX, "remove")
    assert market.run().level(EX) == exactly(100)


def test_decisions_hold_for_later_reviews_until_a_readmit(market: Market) -> None:
    market.span("2024-01-29", "2024-04-01")
    market.rules(f"{NO_REITS}\nchecks: {{forbidden_decisions: [include]}}")
    market.stocks(A=100, EXCLUDED=100, REMOVED=100, REPLACED=100)
    market.stock("INCLUDED", reit=1)
    market.decide("EXCLUDED", EX, "exclude")
    market.decide("REMOVED", EX, "remove")
    market.decide("REPLACED", EX, "replace", "A")
    market.decide("INCLUDED", EX, "include")
    for name in ("EXCLUDED", "REMOVED", "REPLACED", "INCLUDED"):
        market.decide(name, "2024-03-01", "readmit")
    result = market.run()

    assert result.members("2024-02-29") == {"A", "EXCLUDED"}
    assert result.picks("2024-02-29") == {"A", "INCLUDED"}
    assert result.members("2024-03-28") == {"A", "INCLUDED"}
    assert result.picks("2024-03-29") == {"A", "EXCLUDED", "REMOVED", "REPLACED"}
    assert "forbidden_decision" in result.warnings


def test_include_passes_thresholds_but_not_issuers_ranks_or_counts(market: Market) -> None:
    market.rules("""
        screens:
          size: {require: market_cap >= 1B}
          share_class: {one_per: issuer_id, by: market_cap}
        picks:
          largest: {require: free_float >= 50%, by: market_cap, count: 3}
    """)
    market.stock("A", 200)
    market.stock("A2", 190, issuer_id="A")
    market.stock("SMALL", 90)
    market.stock("CLOSELY_HELD", 150, free_float=0.1)
    market.stock("FOURTH", 80)
    market.stock("NOT_INCLUDED", 95)
    market.stock("GONE", 300)
    market.action("GONE", "2024-01-30", "delisting")
    for name in ("A2", "SMALL", "CLOSELY_HELD", "FOURTH", "GONE"):
        market.decide(name, "2024-01-31", "include")
    assert market.run().picks() == {"A", "SMALL", "CLOSELY_HELD"}
