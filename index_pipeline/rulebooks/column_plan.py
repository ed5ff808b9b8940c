"""What each derived column depends on, and so at which point of a selection it is known."""

from collections.abc import Iterable, Mapping

from index_pipeline.common.errors import did_you_mean
from index_pipeline.rulebooks.columns import DerivedColumn
from index_pipeline.rulebooks.steps import Screen
from index_pipeline.rulebooks.vocabulary import is_constant

_COMPANY_SIZE = "company_market_cap"
# A column is worked out by recursion through those behind it, and Python's stack has an end.
_LONGEST_CHAIN = 150


class ColumnPlan:
    """Answers questions about how one version's columns and screens depend on each other.

    A point of the selection is given as the number of screens that have run.
    """

    def __init__(self, columns: Mapping[str, DerivedColumn], screens: Mapping[str, Screen]) -> None:
        self._columns = columns
        self._screens = screens

    def behind(self, names: Iterable[str]) -> set[str]:
        """Gather these columns, and all that they are worked out from."""
        found = set(names)
        for name, column in reversed(list(self._columns.items())):  # each reads only those above
            if name in found:
                found.update(column.columns_read)
        return found

    def set_at_selection(self, names: Iterable[str]) -> list[str]:
        """List, in order, the columns behind these that are worked out on the selection day."""
        behind = self.behind(names)
        return [
            name
            for name, column in self._columns.items()
            if name in behind and column.is_set_at_selection
        ]

    def screens_to_pass(self, name: str) -> int:
        """Count the screens that a security must have passed to count in a column."""
        column = self._columns[name]
        if column.after:
            return list(self._screens).index(column.after) + 1
        if column.among or not column.is_across_securities:
            return 0
        for position, screen in enumerate(self._screens.values()):
            if name in self.behind(screen.columns_read):
                return position
        return len(self._screens)

    def known_after(self, name: str) -> int:
        """Count the screens that must have run before a column can be worked out."""
        return max(map(self.screens_to_pass, self.set_at_selection([name])), default=0)

    def needed_for(self, name: str) -> tuple[dict[str, DerivedColumn], dict[str, Screen]]:
        """Give the other columns, and the first screens, that a column is worked out from."""
        screens = dict(list(self._screens.items())[: self.known_after(name)])
        read = [each for screen in screens.values() for each in screen.columns_read]
        behind = self.behind([*read, *self._columns[name].columns_read])
        return {key: column for key, column in self._columns.items() if key in behind}, screens

    def is_at_level(self, name: str, level: str) -> bool:
        """Tell whether each listing already has its company's value, which must not be added up.

        Raises ValueError for a column that mixes a company's values with a listing's.
        """
        if name == _COMPANY_SIZE:
            return level == "issuer_id"
        column = self._columns.get(name)
        if column and column.earlier:
            return self.is_at_level(column.earlier, level)
        if column is None or column.is_set_at_selection:
            return column is not None and column.level == level
        operands = [each for each in (*column.terms, *column.choices) if not is_constant(each)]
        at_level = {self.is_at_level(operand, level) for operand in operands}
        if len(at_level) > 1:
            raise ValueError(
                f"'{name}' mixes values of a listing with values of its {level}, so it cannot be "
                "added up. Work it out from columns of one sort."
            )
        return at_level == {True}

    def check(self) -> None:
        """Refuse a column that is read before it can be known. Raises ValueError."""
        self._check_order()
        self._check_chains()
        for position, (screen_name, screen) in enumerate(self._screens.items()):
            for name in self.set_at_selection(screen.columns_read):
                if self.known_after(name) > position:
                    last_needed = list(self._screens)[self.known_after(name) - 1]
                    raise ValueError(
                        f"screens.{screen_name}: it reads '{name}', which is known only after the "
                        f"screen '{last_needed}'."
                    )

    def _check_chains(self) -> None:
        lengths: dict[str, int] = {}
        for name, column in self._columns.items():
            operands = (lengths.get(operand, 0) for operand in column.columns_read)
            lengths[name] = max(operands, default=0) + (3 if column.is_of_the_past else 1)
            if lengths[name] > _LONGEST_CHAIN:
                raise ValueError(
                    f"columns.{name}: it ends a chain of over {_LONGEST_CHAIN} columns, each "
                    "worked out from the one before. Join some: 'sum' and 'product' take any "
                    "number of terms."
                )

    def _check_order(self) -> None:
        not_yet_defined = set(self._columns)
        for name, column in self._columns.items():
            for operand in column.columns_read:
                if operand in not_yet_defined:
                    raise ValueError(f"columns.{name}: define '{operand}' above it.")
            not_yet_defined.remove(name)
            if column.after and column.after not in self._screens:
                hint = did_you_mean(column.after, self._screens)
                raise ValueError(
                    f"columns.{name}.after: there is no screen '{column.after}'.{hint}"
                )
