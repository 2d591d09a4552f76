"""Lists and arrays that can be handed out, because nothing can change them."""

from typing import Any, NoReturn, TypeVar

import numpy as np
from numpy.typing import DTypeLike, NDArray

T = TypeVar("T")


class FrozenList(list[T]):
    """Equal to the list of its items. Slices, sums and copies are plain lists."""

    def _refuse(self, *_: Any, **__: Any) -> NoReturn:
        raise TypeError("a graph never changes: work on a copy, such as list(graph.nodes)")

    append = extend = insert = remove = pop = clear = sort = reverse = _refuse
    __setitem__ = __delitem__ = __iadd__ = __imul__ = _refuse

    def __reduce__(self) -> tuple[Any, ...]:
        return list, (list(self),)


def frozen_array(values: Any, dtype: DTypeLike) -> NDArray[Any]:
    """Return a copy that is read-only, and cannot be made writeable again."""
    array = np.asarray(values, dtype)
    return np.frombuffer(array.tobytes(), dtype).reshape(array.shape)
