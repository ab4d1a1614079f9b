"""Copies, which do not go through the saved state."""

from copy import deepcopy
from typing import Any


class Shared:
    """A record that never changes, and that deep copies of its holder therefore share."""

    def __deepcopy__(self, memo: dict[int, Any]) -> Any:
        return self


class Copied:
    """An object that is copied member by member, though it pickles as a saved state."""

    def __copy__(self) -> Any:
        twin = object.__new__(type(self))
        vars(twin).update(vars(self))
        return twin

    def __deepcopy__(self, memo: dict[int, Any]) -> Any:
        twin = memo[id(self)] = self.__copy__()
        vars(twin).update(deepcopy(vars(self), memo))
        return twin
