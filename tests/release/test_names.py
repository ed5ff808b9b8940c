"""Every public name of each release still exists."""

import csv
import functools
import io
import json
import re
import shutil

import duckdb
import pytest

from index_pipeline.common.findings.catalogue import all_codes
from index_pipeline.rulebooks.json_schema import json_schema
from tests.release import driver
from tests.support.commands import command

pytestmark = pytest.mark.exhaustive

NO_DEFAULT = "<class 'inspect._empty'>"


def test_functions_take_their_arguments(release):
    current = driver.functions()
    for name, arguments in release.ask("functions").items():
        if arguments is None:
            assert name in current
            continue
        by_position = [each for each in arguments if each[1] != "KEYWORD_ONLY"]
        assert current[name][: len(by_position)] == by_position, name
        defaults = {argument: default for argument, _, default in current[name]}
        for argument, _, default in arguments:
            assert defaults.pop(argument) == default, (name, argument)
        assert NO_DEFAULT not in defaults.values(), f"{name} has a new required argument"


def test_commands_take_their_options(release):
    current = driver.commands()
    for name, options in release.ask("commands").items():
        for spelling, option in options.items():
            assert set(option["choices"]) <= set(current[name][spelling]["choices"]), spelling
        for spelling, option in current[name].items():
            if option["required"]:
                assert options[spelling]["required"], (name, spelling)


def keys_of(schema, node=None, path="", within=()):
    """Every key's path in a JSON Schema, whatever its sections' types are called."""
    node = schema if node is None else node
    if not isinstance(node, dict):
        return set()
    found = set()
    reference = node.get("$ref", "")
    if reference.startswith("#/$defs/") and reference not in within:
        section = functools.reduce(dict.__getitem__, reference.split("/")[1:], schema)
        found |= keys_of(schema, section, path, (*within, reference))
    for key, child in node.get("properties", {}).items():
        found |= {f"{path}.{key}"} | keys_of(schema, child, f"{path}.{key}", within)
    alternatives = [*node.get("anyOf", ()), *node.get("oneOf", ()), *node.get("allOf", ())]
    for child in [*alternatives, node.get("items", True), node.get("additionalProperties", True)]:
        found |= keys_of(schema, child, path, within)
    return found


def test_rulebook_keys_exist(release):
    file = release.root / "index_pipeline/rulebooks/rulebook.schema.json"
    released = keys_of(json.loads(file.read_text()))
    assert {".weighting.cap", ".screens.require", ".reviews.effective.day"} <= released
    assert released - keys_of(json_schema()) == set()


def test_finding_codes_exist(release):
    page = release.root / "docs" / ("checks.md" if release.edition == 1 else "findings.md")
    first_cells = re.findall(r"^\| (`.*?) \|", page.read_text(), re.M)
    released = set(re.findall(r"`([a-z_]+)`", " ".join(first_cells)))
    assert len(released) > 50
    assert released - set(all_codes()) == set()


def test_dagsters_names_exist(release, market):
    market.stocks(A=100)
    released = set(release.ask("dagster_names", market.write(), market.store))
    assert {"asset plain/levels", "asset ise_cloud/weights", "schedule plain_daily"} <= released
    assert released - set(driver.dagster_names(market.data, market.store)) == set()


def test_the_public_submodules_import():
    from index_pipeline.publish.report import write_report
    from index_pipeline.store.store import Store

    assert callable(write_report) and callable(Store)


def json_keys(value, path=""):
    if isinstance(value, list):
        return {key for each in value for key in json_keys(each, path)}
    if isinstance(value, dict):
        own = {f"{path}.{key}" for key in value}
        return own.union(*(json_keys(each, f"{path}.{key}") for key, each in value.items()))
    return set()


def header_of(text):
    return set(next(csv.reader(io.StringIO(text))))


@pytest.fixture
def twins(release, market):
    """A store of the release with a dividend, a warning and a waiting correction, and a copy."""
    market.stocks(A=100, B=50)
    market.action("A", "2024-02-05", "dividend", amount=1)
    market.halt("B", "2024-02-02", "2024-02-07")
    release.command("run", "--data", market.write(), "--store", market.store, "--index", "plain")
    market.price("A", "2024-02-01", 101)
    market.price("A", "2024-02-02", 100)
    market.write()
    (market.folder / "official.csv").write_text("date,level\n2024-02-01,100\n2024-02-02,101\n")
    return market.store, shutil.copytree(market.store, market.folder / "copy")


def test_commands_print_their_columns(release, market, twins):
    data, index, day = ["--data", market.data], ["--index", "plain"], ["--date", "2024-02-05"]
    without_store = [
        ["indices"],
        ["calendar", *data, *index, "--year", "2024"],
        ["check", *data, *index],
        ["simulate", *data, *index, "--set", "weighting.by=price"],
    ]
    with_store = [
        ["levels", *index],
        ["reviews", *index],
        ["holdings", *index, *day],
        ["explain", *index, *day],
        ["explain", *index, *day, "--security", "A"],
        ["reconcile", *index, "--levels", market.folder / "official.csv"],
        ["restate", *data, "--reason", "x", "--dry-run"],
        ["run", *data, *index],
        ["status"],
        ["findings"],
        ["log"],
    ]
    for words in without_store + with_store:
        stores = [["--store", store] if words in with_store else [] for store in twins]
        for form, names in (("csv", header_of), ("json", lambda s: json_keys(json.loads(s)))):
            old = release.command(*words, *stores[0], "--format", form)["stdout"]
            new = command(*words, *stores[1], "--format", form).stdout
            assert names(old), words
            assert names(old) - names(new) == set(), words


@pytest.mark.filterwarnings("ignore:index-pipeline found")
def test_functions_give_their_columns(release, market, twins):
    def calls(store):
        return [
            ("levels", store, "plain"),
            ("reviews", store, "plain"),
            ("holdings", store, "plain", "2024-02-05"),
            ("check", market.data, "plain"),
            ("run", market.data, store, "plain"),
            ("status", store),
            ("restate", market.data, store, "a typo"),
        ]

    released = release.ask("functions")
    for old, new in zip(*map(calls, twins), strict=True):
        if old[0] in released:
            columns = set(release.ask("frame_columns", *old))
            assert columns, old
            assert columns - set(driver.frame_columns(*new)) == set(), old


def test_daily_files_and_views_have_their_columns(release, market, twins):
    def columns(store):
        out = store / "out"
        files = {
            (file.name, name) for file in out.rglob("*.csv") for name in header_of(file.read_text())
        }
        [manifest] = out.rglob("manifest.json")
        with duckdb.connect(store / "warehouse.duckdb", read_only=True) as warehouse:
            views = warehouse.sql("select table_name, column_name from information_schema.columns")
            return files | set(views.fetchall()) | json_keys(json.loads(manifest.read_text()))

    for run, store in zip((release.command, command), twins, strict=True):
        run("run", "--data", market.data, "--store", store, "--index", "plain")
        run("export", "--store", store, "--date", "2024-02-02", "--out", store / "out")
    assert columns(twins[0]) - columns(twins[1]) == set()
