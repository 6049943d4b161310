"""A number that carries its uncertainty through arithmetic, and is otherwise like a float."""

import math
import numbers
import operator
import re
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, Self, TypeVar, cast

import numpy as np
from uncertainties import UFloat, umath

Result = TypeVar("Result")


def as_reading(result: Any) -> "Reading":
    """A result of the `uncertainties` library as a Reading. A plain number stays as it is."""
    if isinstance(result, UFloat) and not isinstance(result, Reading):
        result = +result  # a copy, which stays correlated with the original
        result.__class__ = Reading
    return result


def _plain(value: object) -> object:
    return value.nominal_value if isinstance(value, UFloat) else value


def _arithmetic(name: str) -> Callable[["Reading", Any], "Reading"]:
    inherited = getattr(UFloat, name)

    def method(self: "Reading", other: Any) -> "Reading":
        if isinstance(other, complex):  # whose uncertainty is not one number
            return getattr(complex(self), name)(other)
        result = inherited(self, other)
        if result is not NotImplemented:
            result.__class__ = Reading
        return result

    return method


def _on_value(name: str, _gives: type[Result]) -> Callable[..., Result]:
    """A method of float, for results that have no uncertainty."""

    def method(self: "Reading", *others: object) -> Result:
        return getattr(self.nominal_value, name)(*map(_plain, others))

    return method


def _function(function: Callable[..., Any]) -> Callable[..., "Reading | float"]:
    def apply(*values: Any) -> "Reading | float":
        result = as_reading(function(*values))
        # Where the slope is infinite, as for the root of 0, the uncertainty is not known.
        lost = isinstance(result, UFloat) and not math.isfinite(result.std_dev)
        sound = all(math.isfinite(getattr(each, "std_dev", 0.0)) for each in values)
        return result.nominal_value if lost and sound else result

    return apply


# The NumPy functions that carry an uncertainty. The others see the value alone.
_SAME_NAME = "sqrt exp expm1 log log10 log1p sin cos tan sinh cosh tanh hypot degrees radians"
_FUNCTIONS: dict[str, Callable[..., Any]] = {
    **{name: _function(getattr(umath, name)) for name in _SAME_NAME.split()},
    **{f"arc{n}": _function(getattr(umath, f"a{n}")) for n in ("sin", "cos", "tan", "tan2")},
    "rad2deg": _function(umath.degrees),
    "deg2rad": _function(umath.radians),
    "log2": _function(lambda value: umath.log(value) / math.log(2)),
    "fabs": _function(abs),
    "conjugate": _function(operator.pos),
}
_UFUNCS: dict[str, Any] = _FUNCTIONS | {
    **{"add": operator.add, "subtract": operator.sub, "multiply": operator.mul},
    **{"divide": operator.truediv, "power": operator.pow, "remainder": operator.mod},
    **{"negative": operator.neg, "positive": operator.pos, "absolute": operator.abs},
    "square": lambda value: value * value,
    "reciprocal": lambda value: 1 / value,
    "maximum": lambda one, other: one if one >= other or math.isnan(one) else other,
    "minimum": lambda one, other: one if one <= other or math.isnan(one) else other,
}


def _boxed(value: Any) -> Any:
    """Readings in arrays of objects, with which NumPy does not call back to us."""
    if type(value) in (list, tuple):
        return type(value)(map(_boxed, value))
    return np.array(value, dtype=object) if isinstance(value, Reading) else value


def _floats(value: Any) -> Any:
    if type(value) in (list, tuple):
        return type(value)(map(_floats, value))
    if isinstance(value, np.ndarray) and value.dtype == object:
        return np.vectorize(_plain, otypes=[float])(value)
    return _plain(value)


class Reading(UFloat):
    """A value with a standard uncertainty. It is compared, rounded and formatted by its value."""

    __slots__ = ()

    if TYPE_CHECKING:  # the library has no types
        nominal_value: float
        std_dev: float

    def __new__(cls, value: float = 0.0, *parts: Any) -> Self:
        # The statistics module makes its results so, and they have lost their uncertainty.
        return super().__new__(cls) if parts else cast(Self, float(value))

    def __reduce__(self) -> tuple[object, ...]:
        return Reading, (self.nominal_value, self._linear_part)

    def __deepcopy__(self, memo: dict[int, Any]) -> "Reading":
        return self  # it cannot change, and a copy would no longer be correlated with it

    __add__, __radd__ = _arithmetic("__add__"), _arithmetic("__radd__")
    __sub__, __rsub__ = _arithmetic("__sub__"), _arithmetic("__rsub__")
    __mul__, __rmul__ = _arithmetic("__mul__"), _arithmetic("__rmul__")
    __truediv__, __rtruediv__ = _arithmetic("__truediv__"), _arithmetic("__rtruediv__")
    __pow__, __rpow__ = _arithmetic("__pow__"), _arithmetic("__rpow__")

    __eq__, __ne__ = _on_value("__eq__", bool), _on_value("__ne__", bool)
    __lt__, __le__ = _on_value("__lt__", bool), _on_value("__le__", bool)
    __gt__, __ge__ = _on_value("__gt__", bool), _on_value("__ge__", bool)
    __bool__, __hash__ = _on_value("__bool__", bool), _on_value("__hash__", int)
    __float__, __int__ = _on_value("__float__", float), _on_value("__int__", int)
    __round__, __trunc__ = _on_value("__round__", float), _on_value("__trunc__", int)
    __floor__, __ceil__ = _on_value("__floor__", int), _on_value("__ceil__", int)
    __floordiv__ = _on_value("__floordiv__", float)
    __rfloordiv__ = _on_value("__rfloordiv__", float)
    as_integer_ratio = _on_value("as_integer_ratio", tuple[int, int])
    imag, ndim = 0.0, 0

    def __complex__(self) -> complex:
        return complex(self.nominal_value)

    def __neg__(self) -> "Reading":
        return self * -1.0

    def __pos__(self) -> "Reading":
        return self

    def __abs__(self) -> "Reading":
        return -self if self.nominal_value < 0 else self

    def __mod__(self, other: Any) -> "Reading":
        return self - self // other * other

    def __rmod__(self, other: Any) -> "Reading":
        return other - other // self * self

    def __divmod__(self, other: Any) -> tuple[float, "Reading"]:
        return self // other, self % other

    def __format__(self, spec: str) -> str:
        """As a float. With no format, or one such as ".1u", the uncertainty is shown too."""
        if not spec or re.search(r"(u[eEfFgG%]?|[LSPp])$", spec):
            return super().__format__(spec)
        return format(self.nominal_value, spec)

    def __repr__(self) -> str:
        return format(self)  # a prompt shows only the digits that mean something

    @property
    def real(self) -> "Reading":
        return self

    __iter__ = None

    def __getitem__(self, index: tuple[()]) -> "Reading":
        if index != ():  # as for NumPy's own scalars, which `percentile` relies on
            raise TypeError("A reading is one number, not a list.")
        return self

    def rint(self) -> float:
        return float(np.rint(self.nominal_value))

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> object:
        if method == "__call__" and not options and ufunc.__name__ in _UFUNCS:
            return np.frompyfunc(_UFUNCS[ufunc.__name__], ufunc.nin, 1)(*_boxed(inputs))
        options = {key: _boxed(each) for key, each in options.items()}
        into_objects = any(each.dtype == object for each in options.get("out", ()))
        if into_objects or method != "__call__":
            return getattr(ufunc, method)(*_boxed(inputs), **options)
        return ufunc(*_floats(inputs), **options)

    def __array_function__(self, function: Any, types: Any, given: Any, named: Any) -> object:
        try:
            return function(*_boxed(given), **{k: _boxed(v) for k, v in named.items()})
        except (TypeError, AttributeError):  # it works on floats alone
            return function(*_floats(given), **{k: _floats(v) for k, v in named.items()})


for _name, _method in _FUNCTIONS.items():  # NumPy looks for these on each object in an array
    setattr(Reading, _name, _method)
numbers.Real.register(Reading)
