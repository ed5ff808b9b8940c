"""The keys of a derived index, which is calculated from the levels of its parents."""

from typing import TYPE_CHECKING, Annotated, Any

from pydantic import AfterValidator, BeforeValidator, Field, field_validator

from index_pipeline.common.reference.iso_codes import MINOR_UNITS, currency_code
from index_pipeline.rulebooks.field_types import NUMBER_OR_PERCENT, Fraction, RulebookSection
from index_pipeline.rulebooks.variants import VARIANTS
from index_pipeline.rulebooks.vocabulary import check_code, is_constant, parse_number

if TYPE_CHECKING:
    from index_pipeline.rulebooks.rules import Rules

_DERIVED_KEYS = ("of", "of_currency", "cash", "fee", "exposure", "hedge")
# The other keys that mean something without securities. Of a section, only the keys listed do.
_SHARED_KEYS = (
    *("name", "description", "currency", "calendar", "timezone", "publish_at", "variants"),
    *("live_date", "end_date", "edition"),
    *("lists", "withholding"),  # reference.yaml gives these two to every rulebook
)
_SHARED_SECTIONS = {
    "prices": ("fx_decimals", "level_decimals"),
    "reviews": ("months", "effective"),
    "checks": (
        "stale_price_sessions",
        "stale_rate_days",
        "correction_limit_bp",
        "official_tolerance_bp",
        "stop_on",
    ),
}
# No index is leveraged this far, so a larger number lacks its percent sign.
_MOST_EXPOSURE = 20


def _number_within(limit: float) -> BeforeValidator:
    def read(written: Any) -> float:
        value = parse_number(str(written))
        if abs(value) > limit:
            hint = "" if "%" in str(written) else f" Did you mean {written}%?"
            raise ValueError(f"{written} is not between -{limit:.0%} and {limit:.0%}.{hint}")
        return value

    return BeforeValidator(read)


def _currency(written: str) -> str:
    check_code("currency", written)
    currency = currency_code(written) or written
    return MINOR_UNITS.get(currency, currency)  # only ratios of a parent's levels count


def _parents(written: Any) -> Any:
    if not isinstance(written, dict) or not written:
        raise ValueError("Give each parent with its exposure, such as {my_index.gross: 100%}.")
    return written


Exposure = Annotated[float, _number_within(_MOST_EXPOSURE), NUMBER_OR_PERCENT]
Parents = Annotated[dict[str, Exposure], BeforeValidator(_parents)]
ParentCurrency = Annotated[str, AfterValidator(_currency)]
Lag = Annotated[int, Field(ge=0, le=250, strict=True)]
Basis = Annotated[float, Field(ge=360, le=366)]


class Cash(RulebookSection):
    """The interest on what a derived index does not have in its parents, or has borrowed."""

    rate: str | None = None
    """The name of a rate in the `series` table. Without one, only the spread is paid."""
    lag: Lag = 1
    """A day uses the latest fixing up to this many calculation days before it."""
    basis: Basis = 360
    """The days of a year, over which calendar days are counted."""
    spread: Annotated[float, _number_within(1), NUMBER_OR_PERCENT] = 0
    """Added to the rate, such as 0.25%."""
    funded: bool = True
    """With false, the index's own value earns no interest: an excess-return index."""

    @field_validator("rate", mode="before")
    @classmethod
    def _is_a_name(cls, written: Any) -> Any:
        if written is not None and is_constant(str(written)):
            raise ValueError("Name a rate of the series table. Give a fixed rate as 'spread'.")
        return written


class Fee(RulebookSection):
    """What is taken off a derived index: a decrement, or a short index's cost of borrowing."""

    rate: Fraction = 0
    """The part of the level a year, such as 5%."""
    points: float = Field(0, ge=0, allow_inf_nan=False)
    """Index points a year."""
    basis: Basis = 365
    """The days of a year, over which calendar days are counted."""
    compounded: bool = False
    """Whether a day's growth is multiplied by (1 − rate)^(days / basis)."""


class TargetVolatility(RulebookSection):
    """Sets the exposure to the one parent so that the index has a steady volatility."""

    target: Annotated[Fraction, Field(gt=0)]
    """The volatility a year that is aimed at, such as 10%."""
    most: Annotated[Exposure, Field(gt=0)] = 1
    """The highest exposure."""
    decays: list[Annotated[float, Field(gt=0, lt=1)]] = Field([0.94, 0.97], min_length=1)
    """A moving variance is kept with each of these decay factors, and the largest counts."""
    lag: Lag = 2
    """The exposure set at a close uses the volatility of this many calculation days before."""


class Hedge(RulebookSection):
    """Sells the parents' foreign currencies one month forward, anew at each monthly review."""

    ratio: Annotated[Exposure, Field(ge=0)] = 1
    """The part of each currency that is sold, such as 100%."""
    lag: Annotated[int, Field(ge=0, le=15, strict=True)] = 1
    """The amounts are set at the close this many calculation days before the review."""


def index_and_variant(name: str) -> tuple[str, str] | None:
    """Split a name like woods.gross. Any other name can only be that of a series."""
    index_id, _, variant = name.rpartition(".")
    return (index_id, variant) if index_id and variant in VARIANTS else None


def check_derived_keys(rules: "Rules") -> None:
    """Raise ValueError for a key that would be ignored, in a rulebook with `of` or without."""
    written = [key for key in type(rules).model_fields if key in rules.model_fields_set]
    if not rules.of:
        for key in written:
            if key in _DERIVED_KEYS:
                raise ValueError(f"{key}: only an index with 'of' has this key.")
        return
    unused = [key for key in written if key not in (*_DERIVED_KEYS, *_SHARED_KEYS)]
    for section, keys in _SHARED_SECTIONS.items():
        if section in unused:
            unused.remove(section)
            others = getattr(rules, section).model_fields_set - set(keys)
            unused += [f"{section}.{key}" for key in sorted(others)]
    if unused:
        raise ValueError(
            f"Leave out {', '.join(unused)}: an index with 'of' is calculated from closing levels, "
            "and has no securities. It need not extend its parent."
        )
    if len(rules.variants) > 1:
        raise ValueError("variants: an index with 'of' has one. Write a rulebook for each.")
    if isinstance(rules.of_currency, dict):
        for name in rules.of_currency:
            if name not in rules.of:
                raise ValueError(f"of_currency: '{name}' is not one of the parents under 'of'.")
    if rules.exposure and list(rules.of.values()) != [1]:
        raise ValueError("exposure: it sets the exposure itself, so give 'of' one parent at 100%.")
    if rules.hedge and rules.exposure:
        raise ValueError("hedge: give 'exposure' to a second index, with this one as its parent.")
    if rules.hedge and len(rules.reviews.months) != 12:
        raise ValueError(
            "hedge: its forwards run for a month, so it needs monthly reviews, such as "
            "'reviews: {months: monthly, effective: {day: last session}}'."
        )
    if rules.exposure and "reviews" in written:
        raise ValueError("reviews: leave it out, since 'exposure' sets the exposure every day.")
