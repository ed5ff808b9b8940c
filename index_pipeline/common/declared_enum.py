"""Enums whose members are each a word with a definition, such as the types of corporate action."""

from dataclasses import is_dataclass
from enum import EnumType, StrEnum
from typing import Any, Self


class _PassesNames(EnumType):
    """Hands each member its name, which an enum's `__new__` is otherwise not told."""

    def __new__(cls, name: str, bases: tuple[type, ...], body: Any, **options: Any) -> Any:
        members = {key: (key.lower(), each) for key, each in body.items() if is_dataclass(each)}
        dict.update(body, members)  # the body's own `update` refuses to set a member again
        return super().__new__(cls, name, bases, body, **options)


class DeclaredEnum(StrEnum, metaclass=_PassesNames):
    """`NO_PRICE = definition` declares the word `no_price`. A definition is a dataclass.

    Stores and users' files hold these words, so a member must never be renamed.
    """

    definition: Any

    def __new__(cls, word: str, *definition: object) -> Self:
        member = str.__new__(cls, word)
        member._value_ = word
        [member.definition] = definition
        return member
