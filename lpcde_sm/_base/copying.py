"""Copies, which do not go through the saved state."""

from copy import copy, deepcopy
from typing import TypeVar

T = TypeVar("T")


class Shared:
    """A record that never changes, and that deep copies of its holder therefore share."""

    def __deepcopy__(self, memo: dict[int, object]) -> "Shared":
        return self


class Copied:
    """An object that is copied member by member, though it pickles as a saved state."""

    def __copy__(self: T) -> T:
        twin = object.__new__(type(self))
        vars(twin).update(vars(self))
        return twin

    def __deepcopy__(self: T, memo: dict[int, object]) -> T:
        twin = memo[id(self)] = copy(self)
        vars(twin).update(deepcopy(vars(self), memo))
        return twin
