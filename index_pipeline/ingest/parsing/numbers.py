"""Numbers as people and programs spell them. All work is done by Arrow, a column at a time."""

from dataclasses import dataclass
from enum import Enum

import pyarrow as pa
import pyarrow.compute as pc

from index_pipeline.common.reference.iso_codes import CURRENCIES
from index_pipeline.ingest.parsing.cells import bytes_of, cast_if_all_can

_SIGN = r"[^\P{Sc}¢￠]"  # any but the cent's: 5¢ is not five dollars
_CURRENCY = (
    rf"(?:[A-Z]{{0,3}}{_SIGN}|{'|'.join(sorted(CURRENCIES))}|GBp|GBx|ZAc|kr\.?|zł|Fr\.|Rs\.?|円)"
)
_SPACES = r"[\x{a0}\x{202f}\x{2009}]"
_POWERS = {
    "%": -2,
    **dict.fromkeys(("k", "K"), 3),
    **dict.fromkeys(("m", "M", "mn", "Mn", "MM", "million"), 6),
    **dict.fromkeys(("B", "bn", "Bn", "billion"), 9),
    "T": 12,
}
_PARTS = (
    rf"^(?P<open>\(?)(?P<sign>[-+]?) ?{_CURRENCY}? ?(?P<inner_sign>-?)"
    r"(?P<digits>[.,]?\d(?:[\d.,' ]*\d)?[.,]?)(?:[eE](?P<exponent>[-+]?\d{1,3}))?"
    rf" ?(?P<unit>{'|'.join(_POWERS)})? ?(?:{_CURRENCY}|p)?(?P<close>\)?)(?P<last_sign>-?)$"
)


class Units(Enum):
    """The units that the numbers of a column may be written with."""

    NONE = ()
    PERCENT = ("%",)
    MAGNITUDES = tuple(unit for unit in _POWERS if unit != "%")  # as in 13.25M


def _spelling(mark: str, group: str) -> str:
    """Thousands come in threes, or in India in twos and then a three."""
    whole = rf"\d+|[1-9]\d{{0,2}}(?:[{group}' ]\d{{3}})+|[1-9]\d?(?:[{group}]\d\d)+[{group}]\d{{3}}"
    return rf"^(?:(?:{whole})(?:[{mark}]\d*)?|[{mark}]\d+)$"


_SPELLINGS = {".": _spelling(".", ","), ",": _spelling(",", ".")}


@dataclass(frozen=True)
class DecimalMarkVotes:
    """What a column's values show about its decimal mark.

    `points` and `commas` count the values that can only be read with that mark. `doubtful` is one
    value, such as 1,234, that can be read with either.
    """

    points: int = 0
    commas: int = 0
    doubtful: str | None = None

    def __add__(self, other: "DecimalMarkVotes") -> "DecimalMarkVotes":
        examples = [example for example in (self.doubtful, other.doubtful) if example]
        # 1,234 is the better example: unlike 1.234, it is in doubt in every kind of file.
        with_comma = [example for example in examples if "," in example]
        doubtful = next(iter(with_comma or examples), None)
        return DecimalMarkVotes(self.points + other.points, self.commas + other.commas, doubtful)

    @property
    def mark(self) -> str | None:
        """The mark that most values show, or None if none shows one."""
        if not (self.points or self.commas):
            return None
        return "." if self.points >= self.commas else ","

    @property
    def is_mixed(self) -> bool:
        """Whether some values show a point and others a comma."""
        return bool(self.points and self.commas)


def has_marks(text: pa.Array) -> bool:
    """Whether there may be a point or a comma anywhere in the column."""
    content = bytes_of(text)
    return b"." in content or b"," in content


def count_votes(text: pa.Array) -> DecimalMarkVotes:
    """Count the values that show a decimal point, and those that show a decimal comma."""
    if not has_marks(text):
        return DecimalMarkVotes()
    if cast_if_all_can(text, pa.float64()) is not None:
        digits = text.filter(pc.match_substring_regex(text, r"^[-+]?\d*\.\d+$"))
        digits = pc.utf8_ltrim(digits, "+-")
    elif (digits := _bare(text)) is None:
        parts = _parts(text)
        digits = pc.struct_field(parts, "digits")
        digits = digits.filter(pc.equal(pc.struct_field(parts, "exponent"), ""))
    point, comma = (pc.match_substring_regex(digits, _SPELLINGS[mark]) for mark in ".,")
    doubtful = digits.filter(_doubtful(digits))
    with_comma = doubtful.filter(pc.match_substring(doubtful, ","))
    example = with_comma if len(with_comma) else doubtful
    return DecimalMarkVotes(
        pc.and_not(point, comma).true_count,
        pc.and_not(comma, point).true_count,
        example[0].as_py() if len(example) else None,
    )


def parse_numbers(
    text: pa.Array, mark: str, *, mixed: bool = False, units: Units = Units.NONE, power: int = 0
) -> pa.Array:
    """Read text as numbers with this decimal mark, with null for what is not a number.

    Values without one of the `units` are multiplied by 10 ** `power`. In a column of `mixed` marks,
    1,234 could be either of two numbers, and is not read.
    """
    may_take_shortcut = not mixed and power == 0
    if may_take_shortcut and (mark == "." or not has_marks(text)):
        plain = cast_if_all_can(text, pa.float64())
        if plain is not None:
            return plain
    digits = _bare(text) if may_take_shortcut else None
    if digits is not None:
        valid = pc.match_substring_regex(digits, _SPELLINGS[mark])
        digits = pc.replace_substring(digits, "," if mark == "." else ".", "")
        return pc.if_else(valid, pc.replace_substring(digits, ",", "."), None).cast(pa.float64())
    return _parse_in_full(text, mark, mixed, units, power)


def _parse_in_full(text: pa.Array, mark: str, mixed: bool, units: Units, power: int) -> pa.Array:
    """Take each cell apart, and put it together again in the one spelling that Arrow reads."""
    parts = _parts(text)
    part = {field.name: pc.struct_field(parts, field.name) for field in parts.type}
    digits = part["digits"]
    has_exponent = pc.not_equal(part["exponent"], "")
    # Beside an exponent there are no thousands, so either mark is a decimal one.
    valid = pc.if_else(
        has_exponent,
        pc.match_substring_regex(digits, r"^\d*[.,]?\d*$"),
        pc.match_substring_regex(digits, _SPELLINGS[mark]),
    )
    if mixed:
        valid = pc.and_not(valid, pc.and_not(_doubtful(digits), has_exponent))
    allowed = ["", *units.value]
    unit = pc.index_in(part["unit"], pa.array(allowed))
    powers = pa.array([_POWERS.get(name, power) for name in allowed]).take(unit)
    written = pc.if_else(has_exponent, pc.utf8_ltrim(part["exponent"], "+"), "0").cast(pa.int64())
    signs = pc.binary_join_element_wise(
        *(part[name] for name in ("open", "sign", "inner_sign", "close", "last_sign")), ""
    )
    sign = pc.index_in(signs, pa.array(["", "+", "-", "()"]))
    ungrouped = pc.replace_substring_regex(digits, "[,' ]" if mark == "." else "[.' ]", "")
    digits = pc.replace_substring(pc.if_else(has_exponent, digits, ungrouped), ",", ".")
    # Moving the exponent, not multiplying, makes 7% the very same number as 0.07.
    plain_text = pc.binary_join_element_wise(
        pa.array(["", "", "-", "-"]).take(sign),
        digits,
        "e",
        pc.add(written, powers).cast(pa.string()),
        "",
    )
    not_finite = pc.match_substring_regex(text, r"(?i)^[-+]?(inf|infinity|nan)$")
    return pc.if_else(not_finite, text, pc.if_else(valid, plain_text, None)).cast(pa.float64())


def currency_signs(text: pa.Array) -> pa.Array:
    """The sign or code beside each number, such as $, USD or the p of 5p; null for none."""
    found = pc.extract_regex(text, rf"(?P<sign>{_CURRENCY}|p$)")
    return pc.struct_field(found, "sign")


def _bare(text: pa.Array) -> pa.Array | None:
    """The digits and marks, if at most a currency sign is beside them: ten times as quick."""
    digits = pc.utf8_trim(text, "$€£¥ ")
    return None if pc.match_substring_regex(digits, r"^[\d.,]+$").false_count else digits


def _parts(text: pa.Array) -> pa.Array:
    if not pc.all(pc.string_is_ascii(text), min_count=0).as_py():
        text = pc.replace_substring_regex(text, _SPACES, " ")
        text = pc.replace_substring_regex(text, r"[\x{2212}\x{2013}]", "-")
        text = pc.replace_substring(text, "\u2019", "'")
    return pc.extract_regex(pc.utf8_ltrim(text, "'"), _PARTS)


def _doubtful(digits: pa.Array) -> pa.Array:
    return pc.match_substring_regex(digits, r"^[1-9]\d{0,2}[.,]\d{3}$")
