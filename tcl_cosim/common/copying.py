"""What `copy.deepcopy` need not copy, so that a running simulation is cheap to branch."""

from copy import copy, deepcopy
from typing import Any, ClassVar, Self


class Shared:
    """An object that never changes. Every deep copy refers to the same one."""

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        return self


class PartlyShared:
    """An object whose deep copy shares the attributes named in `shared`, and copies the others.

    Those may be replaced, but never changed in place.
    """

    shared: ClassVar[tuple[str, ...]] = ()

    def __copy__(self) -> Self:
        """What `copy.copy` does by default, in a fraction of the time."""
        twin = object.__new__(type(self))
        vars(twin).update(vars(self))
        return twin

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        twin = memo[id(self)] = copy(self)
        changing = {name: value for name, value in vars(self).items() if name not in self.shared}
        vars(twin).update(deepcopy(changing, memo))
        return twin
