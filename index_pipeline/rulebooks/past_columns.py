"""What it takes to work out the columns `earlier` and `times` on another day."""

from dataclasses import dataclass
from functools import cached_property

from index_pipeline.rulebooks.columns import DerivedColumn
from index_pipeline.rulebooks.index_columns import reads_held_weight
from index_pipeline.rulebooks.model import Rulebook
from index_pipeline.rulebooks.rules import Rules


@dataclass(frozen=True)
class PastColumn:
    """A column that reads the past. `rules` have only the columns and screens that it needs."""

    name: str
    column: DerivedColumn
    rules: Rules

    @cached_property
    def names_read(self) -> set[str]:
        """Every column behind it, and behind those screens."""
        screens = self.rules.screens.values()
        read = [name for screen in screens for name in screen.columns_read]
        return self.rules.column_plan.behind([*read, *self.column.columns_read])

    @property
    def reads_weights(self) -> bool:
        """Whether its value on a day depends on what the members weighed."""
        return reads_held_weight(self.rules, self.names_read)

    @property
    def reads_members(self) -> bool:
        """Whether its value on a day depends on who was in the index."""
        has_buffer = any(screen.incumbents for screen in self.rules.screens.values())
        return has_buffer or self.reads_weights or "incumbent" in self.names_read


def past_column(name: str, rules: Rules) -> PastColumn:
    """Cut some rules down to what one of their columns of the past is worked out from."""
    columns, screens = rules.column_plan.needed_for(name)
    needed = rules.model_copy(update={"columns": columns, "screens": screens, "picks": {}})
    return PastColumn(name, rules.columns[name], needed)


def past_columns(rules: Rules) -> list[PastColumn]:
    """List the columns of some rules that read the past."""
    names = [name for name, column in rules.columns.items() if column.is_of_the_past]
    return [past_column(name, rules) for name in names]


def all_past_columns(rulebook: Rulebook) -> list[PastColumn]:
    """List those of every version, and every kind of review."""
    return [each for rules in rulebook.all_rules for each in past_columns(rules)]
