"""Records that Python and the kernel share, declared as classes with annotations.

A field is a number, a pointer, or another record, which then lies inside this one.
"""

from __future__ import annotations

import ctypes
import inspect
from typing import TYPE_CHECKING, Annotated, Any, TypeVar

import numpy as np

Reals = Annotated[Any, np.float64]
Integers = Annotated[Any, np.int64]
Complexes = Annotated[Any, np.complex128]
Flag = int  # 0 or 1
Address = int  # of machine code; 0 where there is none

if TYPE_CHECKING:  # a Structure would let a misspelt field pass
    _Structure = object
else:
    _Structure = ctypes.Structure


class Record(_Structure):
    """In Python a pointer reads as an address, and `arrays` has what it points at."""

    declared: dict[str, Any]  # the kind of each field

    def __init__(self) -> None:
        self.arrays: dict[str, np.ndarray] = {}
        for name, kind in self.declared.items():
            if is_record(kind):  # ctypes would make a new object, without `arrays`, at each use
                part = self.__dict__[name] = getattr(self, f"_{name}")
                part.__init__()

    def address(self) -> int:
        return ctypes.addressof(self)

    def put(self, name: str, values: Any) -> np.ndarray:
        """Point a field at an array, which this record then keeps alive."""
        array = self.arrays[name] = np.ascontiguousarray(values, self.declared[name])
        setattr(self, name, array.__array_interface__["data"][0])
        return array

    def reserve(self, **sizes: int) -> None:
        for name, size in sizes.items():
            self.put(name, np.zeros(size, self.declared[name]))


R = TypeVar("R", bound=Record)


def is_record(kind: type) -> bool:
    return issubclass(kind, Record)


def record(cls: type[R]) -> type[R]:
    """Lay out a class's annotations as its fields, in their order."""
    cls.declared = {
        name: getattr(kind, "__metadata__", [kind])[0]
        for name, kind in inspect.get_annotations(cls, eval_str=True).items()
    }
    cls._fields_ = [  # type: ignore[attr-defined]
        (f"_{name}", kind)
        if is_record(kind)
        else (name, ctypes.c_double if kind is float else ctypes.c_int64)
        for name, kind in cls.declared.items()
    ]
    return cls
