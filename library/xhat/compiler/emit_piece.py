"""The instructions of one piece of a procedure, on single numbers or on lanes of them."""

from __future__ import annotations

import struct
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from xhat.compiler import abi, division, lane_math
from xhat.compiler.emit_arrays import ROUTINES, ArrayCalls, runs_and_pairs
from xhat.compiler.lane_math import Lanes
from xhat.compiler.loops import Newton
from xhat.compiler.scratch import Scratch
from xhat.symbolic.graph import BOOLEAN, LIBM
from xhat.symbolic.linalg import Product, Solve
from xhat.symbolic.node import Node
from xhat.symbolic.repeats import Repeat
from xhat.symbolic.ring import Keep, Storage
from xhat.symbolic.routines import Callback, Draw, Recall, Report, Window

_ARITHMETIC = {"add": "fadd", "sub": "fsub", "mul": "fmul", "div": "fdiv"}
_TESTS = {"lt": "olt", "le": "ole", "eq": "oeq", "isnan": "uno"}
_INTRINSIC = ("sqrt", "fabs", "floor", "rint")
# From this many on, numbers that are in memory already are moved by a table.
_MANY = 24


@dataclass(frozen=True)
class Frame:
    """Where a procedure's variables and results are.

    The first `rows` variables are `stride` apart, and hold `width` points each. With no stride,
    memory says from `distances` on how far each lies from the first. The other variables are the
    same for all points, and lie in memory from `shared`.
    """

    width: int = 1
    rows: int | None = None
    stride: int | None = 1
    out_stride: int = 1
    shared: int = 0
    distances: int = 0


@dataclass(slots=True)
class Write:
    base: str
    index: int
    value: Node


def _literal(value: float) -> str:
    return "0x" + struct.pack(">d", value).hex()


def is_fixed_cell(node: Node) -> bool:
    """A table's entry at a constant row is a place in memory, as a slot is."""
    return (
        node.op == "cell" and node.args[0].op == "const" and 0 <= node.args[0].data < node.data[1]
    )


class Writer:
    """`places` says where values that outlive the piece are kept; `home`, which piece has each."""

    def __init__(
        self,
        module: Any,
        frame: Frame,
        places: dict[int, int],
        home: dict[int, int],
        scratch: Scratch,
    ) -> None:
        self.module, self.frame, self.places, self.home = module, frame, places, home
        self.scratch = scratch
        self.real, self.flag = (
            (f"<{frame.width} x double>", f"<{frame.width} x i1>")
            if frame.width > 1
            else ("double", "i1")
        )
        self.lines: list[str] = []
        self.numbers: dict[int, str] = {}
        self.truths: dict[int, str] = {}

    def write(self, items: Sequence[Any]) -> list[str]:
        writes: dict[str, list[tuple[int, Node]]] = {"w": [], "out": []}
        for item in items:
            if type(item) is Write:
                if item.base == "out" and item.value.op != "const" and not self._kept(item.value):
                    self.store(self.number(item.value), "out", item.index * self.frame.out_stride)
                else:
                    stride = self.frame.out_stride if item.base == "out" else 1
                    writes[item.base].append((item.index * stride, item.value))
            elif self.frame.width > 1 and item.op in ("call", "out"):
                self._drawn(item)
            elif item.op == "call":
                self.places[item.id] = self.routine(item)
            elif item.op != "out":
                (self.truths if item.op in BOOLEAN else self.numbers)[item.id] = self.compute(item)
                if item.id in self.places:
                    self.store(self.number(item), "w", self.places[item.id])
        for base, pairs in writes.items():
            self.store_all(base, pairs)
        return self.lines

    def _drawn(self, node: Any) -> None:
        """The only call in lanes is a random number, whose result does the work."""
        if node.op == "out":
            values = [self.number(arg) for arg in node.args[0].args]
            self.numbers[node.id] = Lanes(self).drawn(values, node.args[0].data.gaussian)
            if node.id in self.places:
                self.store(self.numbers[node.id], "w", self.places[node.id])

    def add(self, instruction: str) -> str:
        name = f"%{len(self.lines) + 1}"  # LLVM reads numbers sooner than names
        self.lines.append(f"{name} = {instruction}")
        return name

    def address(self, base: str, index: int | str) -> str:
        return self.add(f"getelementptr double, ptr %{base}, i64 {index}")

    def load(self, base: str, index: int | str) -> str:
        return self.add(f"load {self.real}, ptr {self.address(base, index)}, align 8")

    def load_shared(self, index: int) -> str:
        """One number from memory, in every lane."""
        if self.frame.width == 1:
            return self.load("w", index)
        value = self.add(f"load double, ptr {self.address('w', index)}")
        first = self.add(f"insertelement {self.real} poison, double {value}, i32 0")
        lanes = f"<{self.frame.width} x i32> zeroinitializer"
        return self.add(f"shufflevector {self.real} {first}, {self.real} poison, {lanes}")

    def store(self, value: str, base: str, index: int, kind: str = "") -> None:
        address = self.address(base, index)
        self.lines.append(f"store {kind or self.real} {value}, ptr {address}, align 8")

    def _all(self, kind: str, value: str) -> str:
        width = self.frame.width
        return f"<{', '.join([f'{kind} {value}'] * width)}>" if width > 1 else value

    def literal(self, value: float) -> str:
        return self._all("double", _literal(value))

    def _kept(self, node: Node) -> tuple[str, int] | None:
        """Where a number lies, if it needs no computing."""
        op = node.op
        if op == "out" and node.id in self.home:
            start = self.places.get(node.args[0].id)
            return None if start is None else ("w", start + node.data)
        if op == "slot":
            return "w", node.data
        if is_fixed_cell(node):
            return "w", node.data[0] + int(node.args[0].data)
        if op == "state":
            return ("x", node.data) if self.frame.rows is None else None
        if node.id in self.module.hoisted and node.id not in self.home:
            return "w", self.module.hoisted[node.id].target.data
        return None

    def _left(self, node: Node) -> tuple[str, int] | None:
        """Where an earlier piece has left a number."""
        earlier = node.id in self.places and node.id not in self.numbers and node.op != "call"
        return ("w", self.places[node.id]) if earlier else None

    def store_all(self, base: str, pairs: Sequence[tuple[int, Node]]) -> None:
        moved: dict[str, list[tuple[int, int]]] = {"w": [], "x": []}
        constants: dict[int, tuple[str, int]] = {}
        many = len(pairs) >= _MANY and self.frame.width == 1
        for index, node in pairs:
            if many and node.op == "const" and node.id not in constants:
                constants[node.id] = ("w", self.module.graph.allocate(1))
                self.store(self.number(node), *constants[node.id])
            if many and (kept := constants.get(node.id) or self._kept(node) or self._left(node)):
                moved[kept[0]].append((index, kept[1]))
            else:
                self.store(self.number(node), base, index)
        for source, places in moved.items():
            if places:
                ends = np.array(sorted(places))
                self.move(ends[:, 0], ends[:, 1], self._start(source), self._start(base))

    def _start(self, base: str) -> int | str:
        """Any array of the procedure's, as an offset from memory."""
        if base == "w":
            return 0
        ends = [self.add(f"ptrtoint ptr %{name} to i64") for name in (base, "w")]
        return self.add(f"ashr i64 {self.add(f'sub i64 {ends[0]}, {ends[1]}')}, 3")

    def zero(self) -> int:
        return self.module.zero  # type: ignore[no-any-return]

    def array(self, node: Node) -> int | str:
        """Where an array-valued argument lies. One from outside a body comes as that offset."""
        if node.op == "call":
            return self.places[node.id]
        return self.add(f"fptosi double {self.number(node)} to i64")

    def offset(self, start: int | str, more: int) -> int | str:
        return start + more if isinstance(start, int) else self.add(f"add i64 {start}, {more}")

    def move(
        self, targets: Any, sources: Any, source: int | str, target: int | str, adding: bool = False
    ) -> None:
        """Copy or add numbers from one array to another: long runs as such, the rest one by one."""
        ways = (abi.ADD, abi.ADD_AT) if adding else (abi.MOVE, abi.PICK)
        for what, table in zip(ways, runs_and_pairs(targets, sources), strict=True):
            if len(table):
                self.routine_on(what, table, len(table), source, target)

    def routine_on(self, what: int, sizes: Any, *details: Any) -> None:
        self._serve(what, self.module.table(np.asarray(sizes, np.int32).tobytes()), *details)

    def procedure(self, name: str, given: int, results: int) -> None:
        x, out = self.address("w", given), self.address("w", results)
        self.lines.append(f"call void @{name}(double %t, ptr {x}, ptr {out}, ptr %w, ptr %e)")

    def blas_product(self, sizes: Sequence[int], a: int | str, b: int | str, out: int) -> None:
        table = self.module.table
        m, n, k, lda, ldb, ldc = (table(np.int32(size).tobytes()) for size in sizes)
        one, zero, plain = table(np.float64(1).tobytes()), table(bytes(8)), table(b"N")
        left, right, result = (self.address("w", start) for start in (a, b, out))
        args = (plain, plain, m, n, k, one, left, lda, right, ldb, zero, result, ldc)
        self.module.declare(f"void @{abi.DGEMM}({', '.join(['ptr'] * len(args))})")
        self.lines.append(f"call void @{abi.DGEMM}({', '.join(f'ptr {arg}' for arg in args)})")

    def number(self, node: Node) -> str:
        name = self.numbers.get(node.id)
        if name is None:
            name = self.numbers[node.id] = self.fetch(node)
        return name

    def fetch(self, node: Node) -> str:
        op, frame = node.op, self.frame
        if op in ("const", "time", "call"):
            return (
                "%t"
                if op == "time"
                else self.literal(self.places[node.id] if op == "call" else node.data)
            )
        if op == "state" and (frame.rows is None or node.data < frame.rows):
            if frame.stride is None and node.data:
                place = self.address("w", frame.distances + node.data - 1)
                return self.load("x", self.add(f"load i64, ptr {place}"))
            return self.load("x", node.data * (frame.stride or 0))
        if op == "state":
            return self.load_shared(frame.shared + node.data - (frame.rows or 0))
        if node.id in self.truths:
            one, zero = (f"{self.real} {self.literal(value)}" for value in (1.0, 0.0))
            return self.add(f"select {self.flag} {self.truths[node.id]}, {one}, {zero}")
        if kept := self._kept(node):
            return self.load_shared(kept[1])
        if op == "out" and frame.width == 1:
            return self.load("w", self.offset(self.array(node.args[0]), node.data))
        return self.load("w", self.places[node.id])

    def truth(self, node: Node) -> str:
        if node.id not in self.truths:
            test = f"fcmp une {self.real} {self.number(node)}, {self.literal(0.0)}"
            self.truths[node.id] = self.add(test)
        return self.truths[node.id]

    def _library(self, name: str, values: Sequence[str]) -> str:
        """A function of single numbers, for each lane in turn."""
        width, result = self.frame.width, "poison"
        if name in division.FUNCTIONS:
            self.module.define(name)
            name = f"xhat.{name}"
        else:
            self.module.declare(f"double @{name}({', '.join(['double'] * len(values))}) readnone")
        for lane in range(width):
            args = [
                self.add(f"extractelement {self.real} {v}, i32 {lane}") if width > 1 else v
                for v in values
            ]
            one = self.add(f"call double @{name}({', '.join(f'double {arg}' for arg in args)})")
            result = (
                self.add(f"insertelement {self.real} {result}, double {one}, i32 {lane}")
                if width > 1
                else one
            )
        return result

    def compute(self, node: Node) -> str:
        op, args, real = node.op, node.args, self.real
        if op in ("and", "or", "not"):
            a, b = (
                self.truth(args[0]),
                self._all("i1", "true") if op == "not" else self.truth(args[1]),
            )
            return self.add(f"{'xor' if op == 'not' else op} {self.flag} {a}, {b}")
        if op in ("select", "sample"):
            test, yes, no = self.truth(args[0]), self.number(args[1]), self.number(args[2])
            return self.add(f"select {self.flag} {test}, {real} {yes}, {real} {no}")
        values = [self.number(arg) for arg in args]
        a, b = values[0], values[-1]
        if op in _ARITHMETIC:
            return self.add(f"{_ARITHMETIC[op]} {real} {a}, {b}")
        if op in _TESTS:
            return self.add(f"fcmp {_TESTS[op]} {real} {a}, {b}")
        if op in _INTRINSIC:
            name = f"llvm.{op}.{f'v{self.frame.width}' * (self.frame.width > 1)}f64"
            self.module.declare(f"{real} @{name}({real})")
            return self.add(f"call {real} @{name}({real} {a})")
        if op in lane_math.FUNCTIONS and self.frame.width > 1:
            return Lanes(self).function(op, a, lambda: self._library(op, values))
        if op in LIBM or op in division.FUNCTIONS:
            return self._library(op, values)
        if op == "nought":
            return self.add(f"fmul {real} {a}, {self.literal(0.0)}")
        if op in ("neg", "copy", "held", "live"):
            return self.add(f"fneg {real} {a}") if op == "neg" else a
        if op == "cell":
            start, rows = node.data
            for test, bound in (("ogt", "0.0"), ("olt", _literal(rows - 1.0))):
                inside = self.add(f"fcmp {test} double {a}, {bound}")
                a = self.add(f"select i1 {inside}, double {a}, double {bound}")
            return self.load(
                "w", self.add(f"add i64 {self.add(f'fptosi double {a} to i64')}, {start}")
            )
        what = {"row": abi.SEARCH, "epoch": abi.EPOCH_AT, "corner": abi.CORNER}[op]
        return self.load("w", self.service(what, args, 1, *(node.data or ())))

    def routine(self, call: Node) -> int:
        """Call a routine, and return where in memory its results are."""
        routine, args = call.data, call.args
        if isinstance(routine, ROUTINES):
            return ArrayCalls(self, call).emit()
        room = routine.size
        details: tuple[Any, ...] = ()
        match routine:
            case Product():
                what, details = abi.PRODUCT, (routine.rows, routine.inner, routine.columns)
            case Solve():
                what, details = abi.SOLVE, (routine.order, routine.columns)
            case Draw():
                what, details = abi.DRAW, (int(routine.gaussian),)
            case Recall():
                what = abi.RECALL
            case Window():
                what, details = abi.WINDOW, (routine.terms,)
            case Newton():
                count, body = len(routine.residuals), self.module.loop_body(routine)
                what, room = abi.NEWTON, room + count * (count + 4) + 2
                details = (len(args) - count, count, body)
            case Repeat():
                what, details = (
                    abi.REPEAT,
                    (len(args), routine.size, self.module.loop_body(routine)),
                )
            case Storage():
                what, details = abi.FETCH, (routine.start, routine.rows, routine.width)
            case Keep(storage):
                what, details = abi.KEEP, (storage.start, storage.rows, storage.width)
            case Callback() | Report():
                callbacks = self.module.callbacks
                callbacks.append(routine)
                what = abi.CALLBACK if isinstance(routine, Callback) else abi.REPORT
                details = (len(callbacks) - 1, len(args), routine.size)
        if not isinstance(routine, Report):
            return self.service(what, args, room, *details)
        fires, tag = self.truth(args[0]), len(self.lines)
        for arg in args:  # a value that is first named within the branch would be lost after it
            self.number(arg)
        self.lines.append(f"br i1 {fires}, label %report{tag}, label %quiet{tag}\nreport{tag}:")
        start = self.service(what, args, room, *details)
        self.lines.append(f"br label %quiet{tag}\nquiet{tag}:")
        return start

    def service(self, what: int, args: Sequence[Node], room: int, *details: Any) -> int:
        start = self.module.graph.allocate(len(args) + room)
        self.store_all("w", list(enumerate(args, start)))
        self._serve(what, self.address("w", start), *details)
        return start + len(args)  # type: ignore[no-any-return]

    def _serve(self, what: int, buffer: str, *details: Any) -> None:
        a, b, c = (*details, 0, 0, 0)[:3]
        function = self.add("load ptr, ptr %e")
        self.lines.append(
            f"call void {function}(ptr %e, i64 {what}, ptr {buffer}, i64 {a}, i64 {b}, i64 {c})"
        )
