"""The array in which a unit reports a list."""

from typing import TYPE_CHECKING, Any, Self

import numpy as np


class Items(np.ndarray[Any, np.dtype[Any]]):
    """Values of different things, such as a pack's cells, which a limit judges one by one.

    A plain list or array holds repeated readings of one thing, and is judged on its mean.
    Arithmetic on Items gives Items, and a selection keeps each item's number.
    """

    __array_priority__ = 1.0  # so that joining it to a plain array gives Items
    _numbers: np.ndarray | None

    def __new__(cls, values: Any = (), first: int = 1) -> Self:
        """`first` is the number by which a report calls the first item."""
        items = np.asarray(values).view(cls)
        items._numbers = np.arange(first, first + items.size).reshape(items.shape)
        return items

    def __array_finalize__(self, source: Any) -> None:
        numbers = getattr(source, "_numbers", None)
        self._numbers = numbers if numbers is not None and numbers.shape == self.shape else None

    if not TYPE_CHECKING:  # which keeps NumPy's own overloads of these

        def __array_wrap__(self, array, context=None, return_scalar=False) -> object:
            # The largest of them, or their sum, is one plain number.
            return super().__array_wrap__(array, context, False) if array.ndim else array[()]

        def __getitem__(self, index) -> object:
            chosen = super().__getitem__(index)
            if isinstance(chosen, Items) and self._numbers is not None:
                chosen._numbers = np.asarray(self._numbers[index])
            return chosen

    def sort(self, *how: Any, **options: Any) -> None:
        super().sort(*how, **options)
        self._numbers = None

    @property
    def numbers(self) -> list[int]:
        """What a report calls each item, row by row."""
        known = self._numbers
        return list(range(1, self.size + 1)) if known is None else known.ravel().tolist()
