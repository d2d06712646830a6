"""Writes procedures over the expression graph as LLVM's textual IR."""

from __future__ import annotations

import struct
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from xhat.compiler import abi, division
from xhat.compiler.loops import Newton
from xhat.compiler.system import Store
from xhat.symbolic.graph import BOOLEAN, LIBM, Graph, ordered
from xhat.symbolic.linalg import Product, Solve
from xhat.symbolic.node import PARAMETER, Node
from xhat.symbolic.repeats import Repeat
from xhat.symbolic.ring import Keep, Storage
from xhat.symbolic.rotations import Triangular
from xhat.symbolic.routines import Callback, Draw, Recall, Report, Window

# LLVM's time grows faster than a function's length, so long procedures are cut into pieces.
_PIECE = 600
_SIGNATURE = "double %t, ptr %x, ptr %out, ptr %w, ptr %e"
_ARITHMETIC = {"add": "fadd", "sub": "fsub", "mul": "fmul", "div": "fdiv"}
_TESTS = {"lt": "olt", "le": "ole", "eq": "oeq", "isnan": "uno"}
_INTRINSIC = {name: f"llvm.{name}.f64" for name in ("sqrt", "fabs", "floor", "rint")}

# The flags under which a node is needed; None for always.
Need = frozenset[int] | None


@dataclass
class Procedure:
    """`results` go to `out` in order. Stores to memory all happen after all reads."""

    results: Sequence[Node] = ()
    stores: Sequence[Store] = ()


@dataclass
class _Write:
    base: str
    index: int
    value: Node


@dataclass
class _Piece:
    need: Need
    items: list[Node | _Write] = field(default_factory=list)


class Module:
    """IR for some procedures, and for `prepare`, which works out what parameters alone decide."""

    def __init__(
        self, graph: Graph, procedures: dict[str, Procedure], callbacks: list[Any]
    ) -> None:
        self.graph, self.callbacks = graph, callbacks
        self.operations = 0
        self.hoisted: dict[int, Store] = {}
        self._declared: dict[str, int] = {}
        self._bodies: dict[Newton | Repeat, str] = {}
        self._functions: list[str] = []
        self.helpers: set[str] = set()
        for name, procedure in procedures.items():
            self._emit(name, procedure, hoist=True)
        self._emit("prepare", Procedure(stores=list(self.hoisted.values())), hoist=False)

    def text(self) -> str:
        if self.helpers:
            self._declared |= division.INTRINSICS
        helpers = [division.FUNCTIONS[name] for name in sorted(self.helpers)]
        declarations = [
            f"declare double @{name}({', '.join(['double'] * count)}) nounwind readnone"
            for name, count in self._declared.items()
        ]
        return "\n".join(declarations + helpers + self._functions)

    def function(self, op: str, count: int) -> str:
        name = _INTRINSIC.get(op, op)
        self._declared[name] = count
        return name

    def body(self, loop: Newton | Repeat) -> str:
        """The address of the procedure that the kernel calls for each pass of a loop."""
        if loop not in self._bodies:
            name = self._bodies[loop] = f"loop{len(self._bodies)}"
            results = loop.body if isinstance(loop, Repeat) else [*loop.residuals, *loop.slopes]
            self._emit(name, Procedure(results), hoist=False)
        return f"ptrtoint (ptr @{self._bodies[loop]} to i64)"

    def _emit(self, name: str, procedure: Procedure, hoist: bool) -> None:
        pieces = self._pieces(procedure, hoist)
        home = {i.id: n for n, piece in enumerate(pieces) for i in piece.items if type(i) is Node}
        places: dict[int, int] = {}
        for number, piece in enumerate(pieces if len(pieces) > 1 else ()):
            for item in piece.items:
                for arg in item.args if type(item) is Node else (item.value,):  # type: ignore[union-attr]
                    crosses = home.get(arg.id, number) != number and arg.op not in ("call", "out")
                    if crosses and arg.id not in places:
                        places[arg.id] = self.graph.allocate(1)
        bodies = [_Writer(self, places, home).write(piece) for piece in pieces]
        if len(pieces) == 1 and pieces[0].need is None:
            return self._define(name, bodies[0])
        lines = []
        for number, (piece, body) in enumerate(zip(pieces, bodies, strict=True)):
            self._define(f"{name}.{number}", body, "internal ")
            call = f"call void @{name}.{number}({_SIGNATURE})"
            lines += [call] if piece.need is None else _guarded(call, piece.need, number)
        self._define(name, lines)

    def _define(self, name: str, lines: list[str], linkage: str = "") -> None:
        body = "\n".join(lines)
        self._functions.append(
            f"define {linkage}void @{name}({_SIGNATURE}) nounwind {{\n{body}\nret void\n}}"
        )

    def _pieces(self, procedure: Procedure, hoist: bool) -> list[_Piece]:
        graph = self.graph
        roots: list[tuple[Node, Need, _Write | None]] = [
            (node, None, _Write("out", index, node)) for index, node in enumerate(procedure.results)
        ]
        for store in procedure.stores:
            value, target = store.value, store.target
            need = None if store.flag is None else frozenset([store.flag.data])
            if target is value:
                continue
            if value.op == "slot":  # read it before any store can change it
                value = graph.make("copy", value)
            base = "out" if target is not None and target.op == "state" else "w"
            roots.append(
                (value, need, None if target is None else _Write(base, target.data, value))
            )

        def given(node: Node) -> bool:
            return not node.args or (hoist and node.kind == PARAMETER and node.op != "call")

        order = ordered([root for root, _, _ in roots], given)
        needs = _needs(order, roots) if any(need for _, need, _ in roots) else {}
        early: dict[int, list[tuple[Need, Any]]] = {}
        late: list[tuple[Need, Any]] = []
        for root, need, write in roots:
            if write:
                (early.setdefault(root.id, []) if write.base == "out" else late).append(
                    (need, write)
                )
        sequence: list[tuple[Need, Any]] = []
        for node in order:
            if not given(node):
                sequence.append((needs.get(node.id), node))
            elif node.args and node.id not in self.hoisted:
                self.hoisted[node.id] = Store(graph.slot(), node)
            sequence += early.get(node.id, ())
        pieces: list[_Piece] = []
        weight = 0
        for need, item in sequence + late:
            if not pieces or pieces[-1].need != need or weight > _PIECE:
                pieces.append(_Piece(need))
                weight = 0
            pieces[-1].items.append(item)
            cost = len(item.args) if type(item) is Node and item.op == "call" else 1
            weight += cost
            self.operations += cost
        return pieces


def _needs(order: list[Node], roots: list[tuple[Node, Need, Any]]) -> dict[int, Need]:
    needs: dict[int, Need] = {}

    def widen(node: Node, need: Need) -> None:
        old = needs.get(node.id, need)
        needs[node.id] = None if old is None or need is None else old if old is need else old | need

    for root, need, _ in roots:
        widen(root, need)
    for node in reversed(order):
        for position, arg in enumerate(node.args):
            fresh = node.op == "sample" and position == 1
            widen(arg, frozenset([node.args[0].data]) if fresh else needs[node.id])
    return needs


def _guarded(call: str, flags: frozenset[int], number: int) -> list[str]:
    lines = []
    for flag in sorted(flags):
        tag = f"{number}.{flag}"
        lines += [
            f"%p{tag} = getelementptr double, ptr %w, i64 {flag}",
            f"%f{tag} = load double, ptr %p{tag}",
            f"%c{tag} = fcmp one double %f{tag}, 0.0",
            f"br i1 %c{tag}, label %run{number}, label %next{tag}\nnext{tag}:",
        ]
    end = f"br label %end{number}"
    return [*lines, end, f"run{number}:", call, end, f"end{number}:"]


def _literal(value: float) -> str:
    return "0x" + struct.pack(">d", value).hex()


class _Writer:
    """The instructions of one piece. `places` says where values that outlive it are kept."""

    def __init__(self, module: Module, places: dict[int, int], home: dict[int, int]) -> None:
        self.module, self.places, self.home = module, places, home
        self.lines: list[str] = []
        self.numbers: dict[int, str] = {}
        self.truths: dict[int, str] = {}

    def write(self, piece: _Piece) -> list[str]:
        for item in piece.items:
            if isinstance(item, _Write):
                self.store(self.number(item.value), item.base, item.index)
            elif item.op == "call":
                self.places[item.id] = self.routine(item)
            elif item.op != "out":
                (self.truths if item.op in BOOLEAN else self.numbers)[item.id] = self.compute(item)
                if item.id in self.places:
                    self.store(self.number(item), "w", self.places[item.id])
        return self.lines

    def add(self, instruction: str) -> str:
        name = f"%v{len(self.lines)}"
        self.lines.append(f"{name} = {instruction}")
        return name

    def address(self, base: str, index: int | str) -> str:
        return self.add(f"getelementptr double, ptr %{base}, i64 {index}")

    def load(self, base: str, index: int | str) -> str:
        return self.add(f"load double, ptr {self.address(base, index)}")

    def store(self, value: str, base: str, index: int) -> None:
        self.lines.append(f"store double {value}, ptr {self.address(base, index)}")

    def number(self, node: Node) -> str:
        name = self.numbers.get(node.id)
        if name is None:
            name = self.numbers[node.id] = self.fetch(node)
        return name

    def fetch(self, node: Node) -> str:
        op = node.op
        if op in ("const", "time"):
            return _literal(node.data) if op == "const" else "%t"
        if op in ("state", "slot"):
            return self.load("x" if op == "state" else "w", node.data)
        if node.id in self.truths:
            return self.add(f"select i1 {self.truths[node.id]}, double 1.0, double 0.0")
        if node.id not in self.home:
            target = self.module.hoisted[node.id].target
            assert target is not None
            return self.load("w", target.data)
        if op == "out":
            return self.load("w", self.places[node.args[0].id] + node.data)
        return self.load("w", self.places[node.id])

    def truth(self, node: Node) -> str:
        if node.id not in self.truths:
            self.truths[node.id] = self.add(f"fcmp une double {self.number(node)}, 0.0")
        return self.truths[node.id]

    def compute(self, node: Node) -> str:
        op, args = node.op, node.args
        if op in ("and", "or", "not"):
            a, b = self.truth(args[0]), "true" if op == "not" else self.truth(args[1])
            return self.add(f"{'xor' if op == 'not' else op} i1 {a}, {b}")
        if op in ("select", "sample"):
            test, yes, no = self.truth(args[0]), self.number(args[1]), self.number(args[2])
            return self.add(f"select i1 {test}, double {yes}, double {no}")
        values = [self.number(arg) for arg in args]
        a, b = values[0], values[-1]
        if op in _ARITHMETIC:
            return self.add(f"{_ARITHMETIC[op]} double {a}, {b}")
        if op in _TESTS:
            return self.add(f"fcmp {_TESTS[op]} double {a}, {b}")
        if op in LIBM:
            listed = ", ".join(f"double {value}" for value in values)
            return self.add(f"call double @{self.module.function(op, len(values))}({listed})")
        if op == "nought":
            return self.add(f"fmul double {a}, 0.0")
        if op in division.FUNCTIONS:
            self.module.helpers.add(op)
            return self.add(f"call double @xhat.{op}({', '.join(f'double {v}' for v in values)})")
        if op in ("neg", "copy", "held", "live"):
            return self.add(f"fneg double {a}") if op == "neg" else a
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
                count, body = len(routine.residuals), self.module.body(routine)
                what, room = abi.NEWTON, room + count * (count + 4) + 2
                details = (len(args) - count, count, body)
            case Repeat():
                what, details = abi.REPEAT, (len(args), routine.size, self.module.body(routine))
            case Triangular():
                what, details = abi.TRIANGULAR, (routine.rows, routine.columns)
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
        for position, arg in enumerate(args):
            self.store(self.number(arg), "w", start + position)
        a, b, c = (*details, 0, 0, 0)[:3]
        function, buffer = self.add("load ptr, ptr %e"), self.address("w", start)
        self.lines.append(
            f"call void {function}(ptr %e, i64 {what}, ptr {buffer}, i64 {a}, i64 {b}, i64 {c})"
        )
        return start + len(args)
