"""Loading rulebooks: `extends`, errors, the JSON Schema and the reference page."""

import json
import re
from pathlib import Path

import jsonschema
import pytest
from click.testing import CliRunner

from index_pipeline import RulebookError
from index_pipeline.cli import main
from index_pipeline.common.reference.action_types import ActionType
from index_pipeline.common.yaml_loader import load_yaml, parse_yaml
from index_pipeline.rulebooks.describe import sections
from index_pipeline.rulebooks.loader import available, load
from index_pipeline.rulebooks.vocabulary import MEASURES
from tests.support.commands import command
from tests.support.tiny_market import Market

ROOT = Path(__file__).parents[2]
SCHEMA = json.loads((ROOT / "index_pipeline/rulebooks/rulebook.schema.json").read_text("utf-8"))
SHIPPED = [*available().values(), *sorted((ROOT / "examples").glob("*.yaml"))]


def refusal(market: Market, text: str) -> str:
    market.rules(text, "mine")
    with pytest.raises(RulebookError) as caught:
        load("mine", market.write())
    return str(caught.value)


def screen(condition: str) -> str:
    return f"screens:\n  s:\n    require: {condition}"


def variant(code: str) -> str:
    return f"variants: {{price: {{base_value: 1, {code}}}}}"


@pytest.mark.parametrize(
    ("text", "key", "help_"),
    [
        ("wieghting: {by: equal}", "'wieghting'", "Did you mean 'weighting'?"),
        ("weighting: {by: equal, capp: 5%}", "weighting", "Did you mean 'cap'?"),
        ("weighting: {by: marketcap}", "weighting.by", "Did you mean 'market_cap'?"),
        ("weighting: {by: equal, cap: 10}", "weighting.cap", "Did you mean 10%?"),
        ("weighting: {by: equal, cap: 2%, floor: 3%}", "weighting", "floor is above a cap"),
        (
            "weighting: {by: equal, groups: {g: {pick: x, limit: 5%}}}",
            "groups.g",
            "no earlier pick",
        ),
        (
            "{picks: {top: {by: price, count: 5}}, weighting: {by: equal, cap: 10%}}",
            "weighting.cap",
            "at least 20%",
        ),
        ("picks: {top: {count: 5}}", "picks.top", "needs 'by'"),
        ("picks: {p: {by: price, count: 5, buffer: {enter: 6, stay: 9}}}", "picks.p", "enter <="),
        ("actions: {dividend: into_player}", "actions.dividend", "Did you mean 'into_payer'?"),
        ("reviews: {months: quaterly}", "reviews.months", "Did you mean 'quarterly'?"),
        ("reviews: {months: [3], effective: {day: 3 friday}}", "effective.day", "'third friday'"),
        ("calendar: NYSE", "calendar", "XNYS"),
        ("currency: UDS", "currency", "not a currency code"),
        ("currency: GBX", "currency", "Did you mean GBP?"),
        ("currency: GBp", "currency", "Did you mean GBP?"),
        (variant("isin: DE000SL0BT43"), "variants.price.isin", "check digit"),
        (variant("isin: DE000SL0BT3"), "variants.price.isin", "not an ISIN"),
        (variant("symbol: =CMD()"), "variants.price.symbol", "not a symbol"),
        (variant("ric: SPX Index"), "variants.price.ric", "not a RIC"),
        ("{extends: ise_cloud, variants: {net: {symbol: A}, gross: {symbol: A}}}", "var", "Two"),
        ("{extends: ise_cloud, live_date: 2007-12-28}", "live_date", "before the base date"),
        ("{extends: ise_cloud, end_date: 2017-02-03}", "end_date", "2017-02-06"),
        ("{live_date: 2024-02-01, end_date: 2024-01-31}", "end_date", "before the live date"),
        ("lists: {codes: [12.00]}", "lists", "quotation marks"),
        ("withholding: {UK: 5%}", "withholding", "Did you mean 'GB'?"),
        ("inputs: {review: text}", "inputs", "rename your column"),
        (screen("adtv3m >= 1M"), "screens.s.require", "Did you mean 'adtv_3m'?"),
        (screen("sector == Energy"), "screens.s.require", "declared under 'inputs'"),
        (screen("free_float >= 20"), "screens.s.require", "Did you mean 20%?"),
        (screen("days_traded_3m >= 90"), "screens.s.require", "Did you mean 90%?"),
        ("checks: {forbidden_decisions: [exlude]}", "checks", "Did you mean 'exclude'?"),
        (screen("market_cap"), "screens.s.require", "needs a flag"),
        (screen("country_listing in develped"), "screens.s.require", "Did you mean 'developed'?"),
        (screen("country_listing != UK"), "screens.s.require", "Did you mean 'GB'?"),
        (screen("exchange in [XNYS, NASDAQ]"), "screens.s.require", "Did you mean 'XNAS'?"),
        (screen("exchange == XNSA"), "screens.s.require", "not an exchange's MIC"),
        (screen("security_type == comon"), "screens.s.require", "Did you mean 'common'?"),
        (screen("name != Acme and price > 5"), "screens.s.require", "joins tests"),
        ("screens: {s: {python: nothing}}", "screens.s.python", "index_pipeline.steps"),
        ("columns: {a: {sum: {b: 1}}, b: {sum: {price: 1}}}", "columns.a", "define 'b' above"),
        ("extends: ise_clod", "extends", "Did you mean 'ise_cloud'?"),
        ("{extends: ise_cloud, screens: {sise: null}}", "screens.sise", "Did you mean 'size'?"),
        ("{extends: indxx_yieldco, lists: {developed: [UK]}}", "screens.country", "'GB'"),
        ("amendments: [{weighting: {cap: 5%}}]", "amendments", "from: YYYY-MM-DD"),
        ("amendments: [{from: 2024-01-01, currency: EUR}]", "currency", "cannot be amended"),
        ("amendments: [{from: 2024-01-01, inputs: null}]", "inputs", "cannot be amended"),
        ("amendments: [{from: 2024-01-01, weighting: {cap: 5}}]", "2024-01-01: weighting", "5%?"),
    ],
)
def test_an_error_gives_the_file_the_key_and_help(
    market: Market, text: str, key: str, help_: str
) -> None:
    message = refusal(market, text)
    assert re.match(r".*mine\.yaml", message)
    assert key in message
    assert help_ in message


def test_an_own_column_is_no_fraction_for_being_named_like_one(market: Market) -> None:
    market.rules("inputs: {free_float_cap: number}\n" + screen("free_float_cap >= 500M"))
    assert load("plain", market.write()).latest_rules.screens["s"].require.operand == 500e6


def test_every_treatment_of_every_action_type_can_be_put_in_words(market: Market) -> None:
    for action_type in ActionType:
        descriptions = set()
        for treatment in action_type.definition.treatments:
            market.rules(f"actions: {{{action_type}: {treatment}}}")
            for line in sections(load("plain", market.write()))["Corporate actions"]:
                types, words = line.split(": ", 1)
                if action_type in types.split(", "):
                    descriptions.add(words)
        assert len(descriptions) == len(action_type.definition.treatments), action_type


def test_an_error_in_an_inherited_key_names_the_file_that_has_it(market: Market) -> None:
    market.rules("weighting: {by: equal, capp: 5%}", "parent")
    message = refusal(market, "{extends: parent, weighting: {floor: 1%}}")
    assert re.match(r".*parent\.yaml: weighting: Unknown key 'capp'", message)

    (market.data / "reference.yaml").write_text("withholding: {US: 15}")
    assert re.match(r".*reference\.yaml: withholding\.US: .* 15%\?", refusal(market, ""))


def test_rulebooks_that_extend_each_other_are_refused(market: Market) -> None:
    market.rules("extends: mine", "parent")
    assert "in a circle" in refusal(market, "extends: parent")


def test_extends_merges_removes_and_places(market: Market) -> None:
    market.rules(
        """
        extends: ise_cloud
        variants: {net: null}
        reviews: {effective: {day: second friday}, fixing: {from: selection}}
        screens:
          size: {require: market_cap >= 1B}
          seasoning: null
          domestic: {require: country_listing == US, before: share_class}
        weighting: {cap: 10%}
        """,
        "ise_cloud",  # a file may extend the built-in rulebook that it replaces
    )
    book = load("ise_cloud", market.write())
    rules = book.latest_rules

    assert book.variants == ("price", "gross")
    assert list(rules.screens)[:4] == ["security_type", "exchange", "domestic", "share_class"]
    assert "seasoning" not in rules.screens
    assert rules.screens["size"].require.operand == 1e9
    assert (rules.weighting.by, rules.weighting.cap) == ("cloud_score", 0.1)
    assert (rules.reviews.fixing.day, rules.reviews.fixing.months_before) == (None, 0)


def test_a_currency_and_an_isin_may_be_in_lower_case(market: Market) -> None:
    market.rules("currency: usd\n" + variant("isin: us0378331005"))
    market.stocks(A=100)
    market.run(end="2024-02-01")
    assert market.run().held("2024-02-02", "fx") == {"A": 1}
    rules = load("plain", market.data).latest_rules
    assert (rules.currency, rules.variants["price"].isin) == ("USD", "US0378331005")


@pytest.mark.parametrize(("index", "isin"), [("mine", None), ("solactive_cloud", "DE000SL0BT34")])
def test_another_index_does_not_inherit_codes_or_a_live_date(market, index, isin):
    market.rules("extends: solactive_cloud", index)
    rules = load(index, market.write()).latest_rules
    assert rules.variants["price"].isin == isin
    assert (rules.live_date is None) == (isin is None)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("live_date: 2024-02-01", "before 2024-02-01 are back-tested"),
        ("end_date: 2024-02-01", "ends on 2024-02-01"),
        (variant("symbol: PLN, ric: .PLN"), "(symbol PLN, RIC .PLN)"),
        ("checks: {correction_limit_bp: 2.5}", "more than 2.5 bp"),
        ("checks: {level_move_limit: 8%}", "more than 8% in a day"),
        ("edition: 1", "the value of the whole deal"),
        ("between_reviews: {follow: saas, entry: leavers_value}", "value of that day's leaver"),
        ("between_reviews: {resize_on: {free_float: 5%}}", "free_float moves by more than 5%"),
        ("decisions: {replace_exited_within: 3}", "for 3 calculation days after its exit"),
        ("extends: ise_cloud", "flagged bankrupt leaves after that day's close"),
        ("extends: nasdaq_intl_cloud", "pending_deal or bankrupt on the fixing day"),
        ("extends: indxx_yieldco", "on their own selection day"),
        ("extends: indxx_yieldco", "yieldco is out for its type"),
        ("extends: solactive_cloud", "less than 2 full sessions ahead"),
        (
            "{extends: indxx_yieldco, reviews: {top_up_to: null}, "
            "between_reviews: {refill: {to: 20, by: size, sessions_before: 2}}}",
            "by highest size, on the data of 2 calculation days before",
        ),
    ],
)
def test_settings_are_put_in_words(market: Market, text: str, words: str) -> None:
    market.rules(text)
    sentences = sections(load("plain", market.write())).values()
    assert words in " ".join(sentence for section in sentences for sentence in section)


@pytest.mark.parametrize("key", ["correction_limit_bp", "official_tolerance_bp"])
def test_null_lifts_a_limit_that_has_a_default(market: Market, key: str) -> None:
    market.rules(f"checks: {{{key}: null}}")
    assert getattr(load("plain", market.write()).latest_rules.checks, key) is None


def test_an_amendment_is_not_shown_before_its_day(market: Market) -> None:
    market.rules("amendments: [{from: 2090-01-01, name: Renamed, publish_at: '06:00'}]")
    show = ["indices", "show", "plain", "--data", market.write()]
    assert "Renamed" not in command("indices", "--data", market.data).stdout
    for day in ([], ["--date", "2089-12-31"]):
        assert "at 18:00" in command(*show, *day).stdout
        assert "do not yet include" in command(*show, *day).stdout
    assert "at 06:00" in command(*show, "--date", "2090-01-01").stdout


def test_the_shipped_schema_is_what_the_command_prints() -> None:
    printed = CliRunner().invoke(main, ["indices", "schema"]).stdout
    assert json.loads(printed) == SCHEMA, "Write `index-pipeline indices schema` to the file."


def is_valid(document: object) -> bool:
    as_json = json.loads(json.dumps(document, default=str))
    return jsonschema.Draft202012Validator(SCHEMA).is_valid(as_json)


@pytest.mark.parametrize("path", SHIPPED, ids=lambda path: path.stem)
def test_shipped_rulebooks_meet_the_schema_and_can_be_put_in_words(path: Path) -> None:
    assert is_valid(load_yaml(path))
    shown = CliRunner().invoke(main, ["indices", "show", str(path)]).stdout
    assert shown.startswith(load_yaml(path)["name"])
    assert "Input columns" in shown


@pytest.mark.parametrize(
    ("text", "valid"),
    [
        ("{extends: ise_cloud, screens: {size: null}}", True),
        ("amendments: [{from: 2024-01-01, weighting: {cap: 5%}}]", True),
        ("amendments: [{from: 2024-01-01, weighting: {capp: 5%}}]", False),
        ("amendments: [{from: 2024-01-01, currency: EUR}]", False),
        ("wieghting: {by: equal}", False),
        ("screens: {size: {requires: market_cap >= 1B}}", False),
        ("actions: {dividend: into_player}", False),
        ("variants: {total: {base_value: 100}}", False),
    ],
)
def test_the_schema_takes_part_of_a_rulebook_but_no_typo(text: str, valid: bool) -> None:
    assert is_valid(parse_yaml(text, "test")) == valid


def choices_in(schema: object) -> set[str]:
    if isinstance(schema, dict):
        return set(schema.get("enum", ())) | choices_in(list(schema.values()))
    return set().union(*map(choices_in, schema)) if isinstance(schema, list) else set()


def test_the_reference_pages_have_every_key_choice_and_measure() -> None:
    names = ["rulebooks", "columns", "weighting", "reviews", "corporate-actions", "derived-indices"]
    paths = [ROOT / f"docs/{name}.md" for name in names]
    page = "".join(path.read_text("utf-8") for path in paths)
    first_cells = " ".join(re.findall(r"^\| ([^|]+) \|", page, re.MULTILINE))
    parts = [SCHEMA, *SCHEMA["$defs"].values()]
    keys = {key for part in parts for key in part.get("properties", ())} | set(MEASURES)
    assert {key for key in keys if not re.search(rf"[`.]{key}[`.]", first_cells)} == set()
    assert {choice for choice in choices_in(SCHEMA) if f"`{choice}`" not in page} == set()


@pytest.mark.parametrize("index", available())
def test_every_step_cites_the_methodology_and_the_page_names_real_settings(index: str) -> None:
    page, rules = (ROOT / f"docs/indices/{index}.md").read_text("utf-8"), load(index).latest_rules
    steps = [*rules.screens.items(), *rules.picks.items()]
    assert [name for name, step in steps if not step.source] == []
    for path in re.findall(r"`(\w+(?:\.\w+)+)`", page):
        found = rules
        for key in path.split("."):
            found = dict(found)
            assert key in found, path
            found = found[key]


def test_the_tutorials_rulebook_is_valid(tmp_path: Path) -> None:
    page = (ROOT / "docs/your-own-index.md").read_text("utf-8")
    (path := tmp_path / "cloud_ten.yaml").write_text("".join(re.findall(r"```yaml\n([^`]+)", page)))
    assert [version.rules.weighting.cap for version in load(path).versions] == [0.15, 0.12]


def test_the_engine_knows_no_index_by_name() -> None:
    packages = ["rulebooks", "review", "selection", "weighting", "calculation", "market"]
    files = [file for name in packages for file in (ROOT / "index_pipeline" / name).rglob("*.py")]
    files += (ROOT / "dbt_like_sql").rglob("*.sql")
    source = "".join(file.read_text("utf-8") for file in files)
    assert [index for index in available() if index in source] == []
