"""Reading and writing attributes, by Python's own order of looking them up."""

from __future__ import annotations

import functools
import types
from dataclasses import dataclass
from typing import Any

import numpy as np

from xhat.symbolic.foreign import library, prelude
from xhat.symbolic.foreign.boundary import seen
from xhat.symbolic.foreign.contents import UNBOUND, namespace
from xhat.symbolic.foreign.homes import is_library, is_own, is_users, package
from xhat.symbolic.foreign.numpy_rules import method
from xhat.symbolic.foreign.refusals import Changes, Misfit
from xhat.symbolic.foreign.session import Session
from xhat.symbolic.foreign.values import Array, Scalar, known, only, rebuilt, variability
from xhat.symbolic.node import CONSTANT, Ambiguous, Untraceable


@dataclass
class ArrayMethod:
    name: str
    __self__: Any = None


def member(cls: type, name: str, after: type | None = None) -> Any:
    bases = cls.__mro__[cls.__mro__.index(after) + 1 :] if after else cls.__mro__
    return next((vars(base)[name] for base in bases if name in vars(base)), UNBOUND)


def special(value: Any, name: str) -> Any:
    """A special method of the value's class, if it is written in Python and can be followed."""
    found = member(type(value), name)
    follows = isinstance(found, types.FunctionType) and type(value) not in (Scalar, Array)
    return found if follows and not is_library(found) and package(found) != "enum" else None


def _of_number(session: Session, owner: Scalar | Array, name: str) -> Any:
    classes = [np.ndarray] if type(owner) is Array else list(owner.types)
    if not all(hasattr(cls, name) for cls in classes):
        if any(hasattr(cls, name) for cls in classes):
            raise Ambiguous(f"only on some paths does a number have {name}")
        raise Misfit(AttributeError(f"'{classes[0].__name__}' object has no attribute '{name}'"))
    if name in ("shape", "ndim", "size"):
        return getattr(owner.cells if isinstance(owner, Array) else np.float64(0), name)
    if name in ("dtype", "__class__"):
        return np.dtype(only(owner.types)) if name == "dtype" else only(frozenset(classes))
    if name == "flat" and isinstance(owner, Array):
        return session.born(prelude.Flat(owner, session.call(prelude.elements, owner)))
    if name in ("T", "mT", "real", "imag"):
        return library.call(session, method(name), (owner,), {})
    if name.startswith("_") or not callable(getattr(classes[0], name)):
        raise Untraceable(f"it reads .{name} of an array")
    return ArrayMethod(name, owner)


def _cached(session: Session, found: Any, owner: Any) -> Any:
    value = session.call(found.func, owner)
    if session.owns(owner):
        session.touch(owner)
        namespace(owner)[found.attrname] = value
        return value
    if not session.is_passing(owner) and variability(value) == CONSTANT:
        expected = rebuilt(value, known)
        session.outside.entry(namespace(owner), found.attrname, expected)
    return session.disown(value)


def _bound(session: Session, found: Any, owner: Any, cls: type) -> Any:
    """What a member of a class is when it is read from `owner`, or from the class for None."""
    if owner is not None and isinstance(found, property) and not is_library(cls):
        return session.call(found.fget, owner)
    if owner is not None and isinstance(found, functools.cached_property):
        return _cached(session, found, owner)
    if getter := special(found, "__get__"):
        if not is_own(getter):
            return session.call(getter, found, owner, cls)
        session.announce()
    return found.__get__(owner, cls) if hasattr(type(found), "__get__") else found


def _looked_up(session: Session, owner: Any, name: str) -> Any:
    cls = type(owner)
    if cls is super:
        instance, cls = owner.__self__, owner.__self_class__
        found = member(cls, name, owner.__thisclass__)
        if found is UNBOUND:
            return getattr(owner, name)
        return _bound(session, found, None if instance is cls else instance, cls)
    if isinstance(owner, type):
        if is_users(owner):
            session.outside.member(owner, name)
        return getattr(owner, name)
    if special(owner, "__getattribute__"):
        raise Untraceable(f"{cls.__name__} has its own __getattribute__")
    if is_users(cls):
        session.outside.methods(cls)
        session.outside.member(cls, name)
    found, own = member(cls, name), namespace(owner)
    passing = session.is_passing(owner)
    if hasattr(type(found), "__set__") or (name not in own and found is not UNBOUND):
        value = _bound(session, found, owner, cls)
        if not passing and isinstance(found, types.MemberDescriptorType) and is_users(cls):
            session.outside.reading(
                (id(owner), name), f'"{name}"', lambda: getattr(owner, name, None)
            )
    elif name in own:
        value = own[name]
    elif fallback := special(owner, "__getattr__"):
        value = session.call(fallback, owner, name)
    else:
        value = UNBOUND
    if not passing and is_library(owner) and name not in own:
        session.outside.library_attribute(owner, name)
    elif not passing and own and not is_own(owner):
        session.outside.entry(own, name)
    return getattr(owner, name) if value is UNBOUND else value


def attribute(session: Session, owner: Any, name: str) -> Any:
    if type(owner) in (Scalar, Array):
        return _of_number(session, owner, name)
    if isinstance(owner, (np.ndarray, np.generic)):
        found = getattr(owner, name)
        return ArrayMethod(name, owner) if callable(found) and name[0] != "_" else found
    if name == "__dict__":
        raise Untraceable("it reads __dict__")
    if isinstance(owner, types.ModuleType) and not is_users(owner):
        return getattr(owner, name)
    if session.owns(owner) and name in namespace(owner):
        return _looked_up(session, owner, name)
    session.note_read(namespace(owner) or owner, name)
    return from_outside(session, _looked_up(session, owner, name), name)


def from_outside(session: Session, value: Any, name: str) -> Any:
    """A value that the call did not make. The compiled code holds while it stays as it is."""
    if type(value) in (float, Scalar, Array) or session.is_passing(value):
        return value
    session.outside.data(value, f'"{name}"')
    return seen(session, value)


def store_plainly(session: Session, owner: Any, name: str, value: Any) -> None:
    """`object.__setattr__`."""
    found = member(type(owner), name)
    if isinstance(found, property) and found.fset:
        session.call(found.fset, owner, value)
    elif setter := special(found, "__set__"):
        session.call(setter, found, owner, value)
    elif not (session.owns(owner) or session.is_passing(owner)):
        shown = (
            owner.__name__ if isinstance(owner, (type, types.ModuleType)) else type(owner).__name__
        )
        fills = getattr(owner, name, None) is None and variability(value) == CONSTANT
        raise Changes(f'"{name}" of {shown}', (id(namespace(owner) or owner), name), fills)
    elif is_library(owner) or isinstance(owner, (dict, list)):
        raise Untraceable(f"it sets an attribute of a {type(owner).__name__}")
    else:
        session.touch(owner)
        object.__setattr__(owner, name, value)


def store(session: Session, owner: Any, name: str, value: Any) -> None:
    if type(owner) in (Scalar, Array):
        raise Untraceable(f"it sets .{name} of an array")
    setter = special(owner, "__setattr__")
    if setter and (hasattr(owner, "_xhat_with") or not is_own(setter)):
        session.call(setter, owner, name, value)
    else:
        store_plainly(session, owner, name, value)
