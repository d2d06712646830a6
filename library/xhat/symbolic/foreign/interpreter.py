"""Decides how each call is made, and is the way into the interpreter."""

from __future__ import annotations

import enum
import functools
import types
from collections.abc import Callable, Hashable
from typing import Any

import numpy as np

from xhat.symbolic.branches import Path, is_deliberate
from xhat.symbolic.context import current
from xhat.symbolic.foreign import library, prelude
from xhat.symbolic.foreign.attributes import ArrayMethod, member, special
from xhat.symbolic.foreign.boundary import given, handed_over
from xhat.symbolic.foreign.builtin_rules import RULES
from xhat.symbolic.foreign.containers import container_method
from xhat.symbolic.foreign.contents import CONTAINERS
from xhat.symbolic.foreign.frames import Frame
from xhat.symbolic.foreign.guards import NEVER
from xhat.symbolic.foreign.homes import is_generator, is_library, is_own, is_users, package
from xhat.symbolic.foreign.numpy_rules import method
from xhat.symbolic.foreign.operations import refuse_messages
from xhat.symbolic.foreign.refusals import Changes, Ended, Raises
from xhat.symbolic.foreign.session import Session
from xhat.symbolic.foreign.values import KINDS, leaves
from xhat.symbolic.graph import Graph
from xhat.symbolic.node import Untraceable

StandIn = Callable[[Any], Any]
_CACHED = type(functools.cache(len))
_WRAPPERS = ((types.MethodType, "__func__"), (functools.partial, "func"), (_CACHED, "__wrapped__"))
_NATIVE_METHODS = (types.BuiltinMethodType, types.MethodWrapperType)
_UNBOUND_METHODS = (types.MethodDescriptorType, types.WrapperDescriptorType)


def is_foreign(value: Any) -> bool:
    """Whether it is code that only the interpreter may call on signals."""
    for kind, inner in _WRAPPERS:
        if isinstance(value, kind):
            return is_foreign(getattr(value, inner))
    if isinstance(value, (type, Interpreted)) or not callable(value):
        return False
    return not (is_own(value) or is_library(value)) and (
        isinstance(value, types.FunctionType) or is_users(value) or package(value) == "random"
    )


class _Interpreter(Session):
    def __init__(self, graph: Graph, stand_in: StandIn) -> None:
        super().__init__(graph, graph.session)
        self._stand_in = stand_in

    def traceable(self, function: Any) -> Any:
        return Interpreted(function, self._stand_in) if is_foreign(function) else function

    def call_openly(self, function: Any, args: Any, options: dict[str, Any]) -> Any:
        if type(function) is Interpreted:
            function = function.function
        if type(function) is ArrayMethod:
            return library.call(self, method(function.name), (function.__self__, *args), options)
        if isinstance(function, types.MethodType):
            if is_library(function.__func__) or is_generator(function.__self__):
                return library.call(self, function, args, options)
            return self.call_openly(function.__func__, (function.__self__, *args), options)
        if isinstance(function, (types.FunctionType, type, *_NATIVE_METHODS, *_UNBOUND_METHODS)):
            owner = getattr(function, "__self__", None)
            if not isinstance(owner, CONTAINERS) and function in RULES:
                return RULES[function](self, *args, **options)
        if isinstance(function, type):
            return self._construct(function, args, options)
        if isinstance(function, functools.partial):
            return self.call_openly(
                function.func, (*function.args, *args), function.keywords | options
            )
        if type(function) is _CACHED:
            return self._cached(function, args, options)
        if isinstance(function, (*_NATIVE_METHODS, *_UNBOUND_METHODS)):
            return self._native(function, args, options)
        if type(function) is np.vectorize:
            if options or function.signature or function.excluded or function.cache:
                raise Untraceable("it gives np.vectorize options", "Only otypes would compile")
            if not self.is_passing(function):
                self.outside.contents(function, "a vectorized function")
            return self.call(prelude.vectorized, function.pyfunc, function.otypes, args)
        if is_library(function):
            hashable = function if isinstance(function, Hashable) else function.__call__
            return library.call(self, hashable, args, options)
        if isinstance(function, types.FunctionType):
            if is_own(function) and function.__module__ != f"{__package__}.prelude":
                return self._own(function, args, options)
            if is_users(function) and not self.is_passing(function):
                self.outside.function(function)
            return Frame(self, function, args, options).result()
        if found := special(function, "__call__"):
            return self.call_openly(found, (function, *args), options)
        raise self._unknown(function)

    def follow(self, function: Any, args: Any, options: dict[str, Any]) -> Any:
        return self.resolved(Frame(self, function, args, options).result(), self.decide)

    def _unknown(self, function: Any) -> Untraceable:
        name = getattr(function, "__qualname__", type(function).__name__)
        return Untraceable(f"it calls {name}, whose code cannot be followed")

    def _native(self, function: Any, args: Any, options: Any) -> Any:
        if isinstance(function, _UNBOUND_METHODS):
            if function.__objclass__ is np.ndarray:
                return library.call(self, method(function.__name__), args, options)
            function, args = function.__get__(args[0]), args[1:]
        owner, name = function.__self__, function.__name__
        if (
            name in ("__init__", "__setattr__")
            and self.owns(owner)
            and not isinstance(owner, CONTAINERS)
        ):
            return (
                function(*args)
                if name == "__init__"
                else RULES[object.__setattr__](self, owner, *args)
            )
        if isinstance(owner, (*CONTAINERS, tuple, str, frozenset, types.MappingProxyType)):
            return container_method(self, function, args, options)
        if is_library(function) or is_library(owner) or is_generator(owner) or type(owner) in KINDS:
            return library.call(self, function, args, options)
        raise self._unknown(function)

    def _cached(self, function: Any, args: Any, options: Any) -> Any:
        """Its cache must get no symbol, and no entry from a path that the run may never take."""
        plain = all(v is None or type(v) in (*KINDS, str) for v in leaves((args, options)))
        if plain and not (self.waiting or self.graph.path.met or self.outer):
            result = function(*args, **options)
            self.outside.data(result, f"a result of {function.__name__}")
            return result
        return self.disown(self.call(function.__wrapped__, *args, **options))

    def _own(self, function: Any, args: Any, options: Any) -> Any:
        args, options = handed_over(self, (args, options))
        self.announce()
        exact, self.graph.exact = self.graph.exact, False
        try:
            return given(self, self._stand_in(function)(*args, **options))
        except Exception as error:
            if is_deliberate(error):
                raise Raises(error) from None
            raise
        finally:
            self.graph.exact = exact

    def _construct(self, cls: Any, args: Any, options: Any) -> Any:
        if is_own(cls) and not issubclass(cls, BaseException):
            return self._own(cls, args, options)
        if is_library(cls) or cls is complex or package(cls) == "random":
            return self.born(library.call(self, cls, args, options))
        if issubclass(cls, enum.Enum):
            refuse_messages(args)
            return cls(*args)
        if special(cls, "__call__") or hasattr(cls, "__del__"):
            raise self._unknown(cls)
        self.outside.methods(cls)
        if isinstance(cls.__new__, types.FunctionType):
            made = self.call(cls.__new__, cls, *args, **options)
        elif issubclass(cls, BaseException):
            made = self.born(cls.__new__(cls, *args))
        elif cls.__new__ is object.__new__ or issubclass(cls, (list, dict)):
            made = self.born(cls.__new__(cls))
        else:
            raise self._unknown(cls)
        initialise = member(cls, "__init__")
        if isinstance(made, cls) and initialise is not object.__init__:
            self.call(initialise, made, *args, **options)
        return made

    def run(self, function: Any, args: Any, options: Any) -> Any:
        graph = self.graph
        before = (graph.session, graph.exact)
        graph.session, graph.exact = self, not graph.lenient
        graph.interpreted += 1
        try:
            args, options = given(self, (args, options))
            result = handed_over(self, self.call(function, *args, **options))
        except Ended:
            failure = self.failures[0]
            if isinstance(failure, Untraceable):
                raise failure from None
            vars(failure)["_xhat_deliberate"] = True
            raise (
                failure if isinstance(failure, Exception) else Untraceable("it ends the process")
            ) from None
        finally:
            graph.session, graph.exact = before
            self.withdraw()
        for failure in self.failures:
            if isinstance(failure, Changes) and failure.target and self._is_harmless(failure):
                raise failure
        return result

    def _is_harmless(self, change: Changes) -> bool:
        """Plain Python may overwrite what is never read, or fill a cache wherever it reads that."""
        unfilled = self.reads.get(change.target, NEVER)
        for other in self.failures:
            if isinstance(other, Changes) and other.fills and other.target == change.target:
                unfilled = self.guards.both(unfilled, self.guards.opposite(other.guard))
        return unfilled == NEVER


class Interpreted:
    """A user's function, as traced code calls it. `stand_in` readies xhat's own for signals."""

    def __init__(self, function: Any, stand_in: StandIn) -> None:
        if isinstance(function, (types.FunctionType, _CACHED)):
            vars(self).update(vars(function))
        self.function, self._stand_in = function, stand_in

    def __get__(self, owner: Any, cls: Any = None) -> Any:
        return self if owner is None else types.MethodType(self, owner)

    def __call__(self, *args: Any, **options: Any) -> Any:
        graph = current().graph
        if graph is None:
            return self.function(*args, **options)
        if graph.path is not None:
            return _Interpreter(graph, self._stand_in).run(self.function, args, options)
        graph.path = path = Path([], graph.one, {}, {})
        try:
            result = self(*args, **options)
        finally:
            graph.path = None
        if path.met:
            raise Untraceable("it branches on a signal outside a traced method")
        return result
