"""The fictional market is repeatable, and holds together by the arithmetic of the index rules."""

import datetime as dt

import numpy as np
import pandas as pd
import pytest

from index_pipeline.common.errors import PipelineError
from index_pipeline.common.reference.action_types import ADJUSTMENTS, EXITS
from index_pipeline.common.schema.inputs import INPUT_TABLES
from index_pipeline.engine.market.calendars import builtin_sessions
from index_pipeline.sources.demo import write_market
from index_pipeline.sources.demo.market import OF_LIVE_FEEDS


def read(folder):
    frames = {}
    for path in folder.iterdir():
        frame = pd.read_parquet(path) if path.suffix == ".parquet" else pd.read_csv(path)
        for column in frame.columns[frame.columns.str.endswith("date")]:
            frame[column] = pd.to_datetime(frame[column]).astype("datetime64[s]")
        frames[path.stem] = frame
    return frames


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("market")
    write_market(folder)
    return folder


@pytest.fixture(scope="module")
def market(folder):
    return read(folder)


@pytest.fixture(scope="module")
def closes(market):
    return market["prices"].pivot(index="date", columns="security_id", values="close")


def latest(table, day):
    return table[table.date <= day].drop_duplicates("security_id", keep="last")


def test_the_same_arguments_leave_the_files_alone(folder):
    before = {path: (path.stat().st_mtime_ns, path.read_bytes()) for path in folder.iterdir()}
    write_market(folder)
    assert {p: (p.stat().st_mtime_ns, p.read_bytes()) for p in folder.iterdir()} == before


def test_another_seed_keeps_the_companies_and_changes_the_prices(folder, tmp_path):
    write_market(tmp_path, seed=1)
    assert (tmp_path / "securities.csv").read_bytes() == (folder / "securities.csv").read_bytes()
    assert (tmp_path / "prices.parquet").read_bytes() != (folder / "prices.parquet").read_bytes()


@pytest.mark.exhaustive
def test_an_earlier_end_only_takes_rows_away(market, tmp_path):
    write_market(tmp_path, end=dt.date(2025, 3, 5))
    for name, short in read(tmp_path).items():
        whole = market[name]
        if name not in ("securities", "withholding"):
            whole = whole[whole[INPUT_TABLES[name].date] <= "2025-03-05"]
        pd.testing.assert_frame_equal(short, whole)


def test_a_later_start_knows_every_company_on_its_first_day(market, tmp_path):
    write_market(tmp_path, start=dt.date(2021, 6, 1))
    late = read(tmp_path)
    prices = market["prices"]
    expected = prices[prices.date >= "2021-06-01"].reset_index(drop=True)
    pd.testing.assert_frame_equal(late["prices"], expected)
    trading = set(expected.security_id[expected.date == "2021-06-01"])
    for name in ("fundamentals", "classifications"):
        assert trading <= set(latest(late[name], "2021-06-01").security_id)


def test_a_range_outside_the_history_is_refused(tmp_path):
    with pytest.raises(PipelineError, match="runs from 2007-01-02 to 2027-12-31"):
        write_market(tmp_path, start=dt.date(1999, 1, 4))


@pytest.mark.parametrize(
    "name", sorted(INPUT_TABLES.keys() - {"constituents", "overrides", "doubts"})
)
def test_each_table_passes_its_schema(market, name):
    table, frame = INPUT_TABLES[name], market[name]
    assert len(frame)
    unused = OF_LIVE_FEEDS if name == "corporate_actions" else []
    assert [*frame.columns, *unused] == list(table.by_name)
    assert not frame.duplicated(list(table.key)).any()
    table.pandera.validate(frame)


def test_closes_and_actions_fall_on_sessions(market):
    exchange = market["securities"].set_index("security_id").exchange.replace("XNAS", "XNYS")
    actions = market["corporate_actions"].rename(columns={"ex_date": "date"})
    rows = pd.concat([market["prices"], actions])
    holidays = market["holidays"]
    assert market["prices"].date.is_monotonic_increasing
    for mic, days in rows.date.groupby(rows.security_id.map(exchange).to_numpy()):
        sessions = pd.Series(index=builtin_sessions(mic)[0]).loc["2007":"2026-09-30"].index
        closed = holidays.date[holidays.exchange == mic]
        assert set(days.unique()) == set(sessions.difference(closed))


def test_every_kind_of_action_occurs(market):
    actions = market["corporate_actions"]
    assert set(actions.type) == {*ADJUSTMENTS, *EXITS}
    assert set(actions.ratio[actions.type == "split"] > 1) == {True, False}
    assert set(actions.amount[actions.type == "spin_off"].isna()) == {True, False}


def test_an_ex_date_closes_at_the_theoretical_price(market, closes):
    actions, previous = market["corporate_actions"], closes.ffill().shift()
    for action in actions[actions.type.isin(ADJUSTMENTS[1:])].itertuples():
        p, r, a = previous.at[action.ex_date, action.security_id], action.ratio, action.amount
        if action.type == "spin_off" and np.isnan(a):
            a = closes.at[action.ex_date, action.other_security_id]
        theoretical = {
            "split": p / r,
            "bonus": p / (1 + r),
            "special_dividend": p - a,
            "rights": (p + r * a) / (1 + r),
            "buyback": (p - r * a) / (1 - r) if r < 1 else None,
            "spin_off": p - r * a,
        }[action.type]
        close = closes.at[action.ex_date, action.security_id]
        assert close == pytest.approx(theoretical, abs=0.00501), action


def test_no_large_move_lacks_an_action(market, closes):
    moves = (closes / closes.ffill().shift() - 1).abs()
    days, columns = np.nonzero(moves.to_numpy() > 0.25)
    actions = market["corporate_actions"].query("type != 'dividend'")
    large = set(zip(moves.index[days], moves.columns[columns], strict=True))
    assert large <= set(zip(actions.ex_date, actions.security_id, strict=True))


def test_prices_end_at_an_exit_and_only_there(market, closes):
    actions = market["corporate_actions"]
    exits = actions[actions.type.isin(EXITS)].set_index("security_id").ex_date
    last = closes.apply(pd.Series.last_valid_index)
    assert (exits - last[exits.index]).dt.days.between(1, 7).all()
    assert (last.drop(exits.index) == "2026-09-30").all()


def test_share_counts_follow_splits_and_bonuses(market):
    actions = market["corporate_actions"].query("type in ('split', 'bonus', 'rights')")
    rows = market["fundamentals"]
    unsplit = rows.shares_outstanding.astype(float)
    for action in actions.itertuples():
        after = (rows.security_id == action.security_id) & (rows.date >= action.ex_date)
        unsplit[after] /= action.ratio + (action.type != "split")
    assert unsplit.groupby(rows.security_id).pct_change().abs().max() < 0.2


def test_large_yieldcos_are_too_few_then_enough_then_too_few(market, closes):
    securities = market["securities"].set_index("security_id")

    def large_yieldcos(day):
        usd = market["fx"][market["fx"].date == day].set_index("currency").usd_per_unit.to_dict()
        usd |= {"USD": 1, "GBX": usd["GBP"] / 100}
        shares = latest(market["fundamentals"], day).set_index("security_id").shares_outstanding
        flags = latest(market["classifications"], day).set_index("security_id").yieldco
        size = closes.loc[day] * shares * securities.currency.map(usd) * flags
        size = size[securities.security_type != "preferred"]
        return (size.groupby(securities.issuer_id).sum() >= 500e6).sum()

    assert large_yieldcos("2010-02-18") < 20 <= large_yieldcos("2017-02-16")
    assert large_yieldcos("2022-02-17") < 20
