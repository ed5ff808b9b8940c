import datetime as dt

import pytest

from index_pipeline.common.errors import PipelineError, RulebookError
from index_pipeline.common.yaml_loader import MAX_BYTES, load_yaml, parse_yaml


def test_only_plain_spellings_are_not_text(tmp_path):
    path = tmp_path / "a.yaml"
    path.write_text(
        "z: [NO, ON, yes, 17:30, 0012, 0x1F]\na: [true, 1e9, 5_000, -0.5, 2020-01-02, ~]"
    )
    content = load_yaml(path)
    assert list(content) == ["z", "a"]
    assert content["z"] == ["NO", "ON", "yes", "17:30", "0012", "0x1F"]
    assert content["a"] == [True, 1e9, 5000, -0.5, dt.date(2020, 1, 2), None]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
def test_files_saved_on_windows_load(tmp_path, encoding):
    path = tmp_path / "a.yaml"
    path.write_bytes("name: Société\r\ncap:\r\n\xa0\xa0single: 0.1\r\n".encode(encoding))
    assert load_yaml(path) == {"name": "Société", "cap": {"single": 0.1}}


ALIAS_BOMB = "a0: &a0 [x, x]\n" + "".join(
    f"a{n}: &a{n} [{', '.join([f'*a{n - 1}'] * 9)}]\n" for n in range(1, 12)
)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("a: 1\nb: 2\na: 3", "line 3: duplicate key 'a'"),
        ("a:\n\tb: 1", "line 2: a tab"),
        ("a: 1\nb: 2020-02-30", "line 2: '2020-02-30' is not a valid date"),
        ("a: !!python/name:os.getcwd", "line 1: could not determine a constructor"),
        ("a: &x [*x]", "alias refers to the value that holds it"),
        ("[" * 500, "nesting is deeper"),
        (ALIAS_BOMB, "aliases expanded"),
        (f"a: &a {'x' * 100_000}\nb: [{'*a,' * 50}]", "limit of 5,000,000 characters"),
        ("#" * (MAX_BYTES + 1), "larger than the limit"),
    ],
    ids=range(9),
)
def test_faults_name_the_file_and_the_cause(tmp_path, text, words):
    path = tmp_path / "book.yaml"
    path.write_text(text)
    with pytest.raises(RulebookError, match=rf"book\.yaml.*{words}"):
        load_yaml(path, RulebookError)


@pytest.mark.parametrize("text", ["a: [1, {b: c}]", "a: [b?]", "a: !", "a: >#", "a: 1\t", "a: [b"])
def test_a_text_means_the_same_without_libyaml(text, monkeypatch):
    def meaning():
        try:
            return parse_yaml(text, "book")
        except PipelineError as error:
            return str(error)

    as_installed = meaning()
    monkeypatch.setattr("yaml.__with_libyaml__", False)
    assert meaning() == as_installed
