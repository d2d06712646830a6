"""Writes procedures over the expression graph as LLVM's textual IR."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from xhat.compiler import division
from xhat.compiler.emit_piece import Frame, Write, Writer, is_fixed_cell
from xhat.compiler.kept import Kept
from xhat.compiler.loops import Newton
from xhat.compiler.scratch import WIDEST, Scratch
from xhat.compiler.stores import Need, Store, needs_of
from xhat.symbolic.bodies import Body
from xhat.symbolic.graph import NUMERIC, Graph, ordered
from xhat.symbolic.node import PARAMETER, Node
from xhat.symbolic.operands import LANES
from xhat.symbolic.repeats import Repeat
from xhat.symbolic.routines import Draw

# LLVM's time grows faster than a function's length, so long procedures are cut into pieces.
_PIECE = 600
_SIGNATURE = "double %t, ptr %x, ptr %out, ptr %w, ptr %e"
# Above this many operations, LLVM's quick code generator pays: ten times sooner, twice as slow.
_CAREFUL_UP_TO = 5000
# Code that hands whole matrices to the kernel spends little time in itself.
_CAREFUL_BESIDE_ARRAYS = 500
# A map's body repays more care where it runs on many points.
_CAREFUL_IN_LANES, _CAREFUL_ON_MANY_POINTS, _MANY_POINTS = 800, 20_000, 200
_SLIGHT = frozenset({"add", "sub", "mul", "neg"})


@dataclass
class Procedure:
    """`results` go to `out` in order. Stores to memory all happen after all reads."""

    results: Sequence[Node] = ()
    stores: Sequence[Store] = ()


@dataclass
class _Piece:
    need: Need
    items: list[Node | Write] = field(default_factory=list)


class _Text:
    """One of LLVM's modules."""

    def __init__(self, careful_up_to: int) -> None:
        self.careful_up_to, self.operations = careful_up_to, 0.0
        self.parts: dict[str, None] = {}
        self.tables: dict[bytes, str] = {}

    @functools.cached_property
    def whole(self) -> str:
        return "\n".join(self.parts)


class Module:
    """IR for some procedures, and for `prepare`, which works out what parameters alone decide.

    The bodies of maps do most of the work in the least code, so they are compiled apart, with care.
    So is each kept block, whose names have a `prefix` and whose `prepare` is the caller's.
    """

    def __init__(
        self, graph: Graph, procedures: dict[str, Procedure], callbacks: list[Any], prefix: str = ""
    ) -> None:
        self.graph, self.callbacks, self._prefix = graph, callbacks, prefix
        self._kept: dict[Kept, Module] = {}
        self._effort = 0
        self.hoisted: dict[int, Store] = {}
        self.zero = graph.allocate(1)
        self._main, self._lanes = _Text(_CAREFUL_UP_TO), _Text(_CAREFUL_IN_LANES)
        self._text, self._hoist = self._main, True
        self._bodies: dict[Any, Any] = {}
        for name, procedure in procedures.items():
            self._emit(prefix + name, procedure)
        self._hoist = False
        self.prepared = [s for m in (*self._kept.values(), self) for s in m.hoisted.values()]
        if not prefix:
            self._emit("prepare", Procedure(stores=self.prepared))

    @property
    def operations(self) -> int:
        kept = sum(module.operations for module in self._kept.values())
        return kept + int(self._main.operations + self._lanes.operations)

    def texts(self, effort: int) -> tuple[tuple[str, int], ...]:
        """Each module's IR, and the effort that it deserves. Kept code is never made worse."""
        effort = self._effort = max(effort, self._effort)
        kept = (text for module in self._kept.values() for text in module.texts(effort))
        own = (
            (text.whole, effort if text.operations < text.careful_up_to else 0)
            for text in (self._main, self._lanes)
            if text.parts
        )
        return *own, *kept

    def stage(self, kept: Kept, name: str) -> str:
        """The name of one of a kept block's procedures."""
        if kept.module is None:
            procedures = {name: Procedure(stores=own) for name, own in kept.procedures.items()}
            kept.module = Module(self.graph, procedures, [], kept.prefix)
        self._kept[kept] = kept.module
        self._main.careful_up_to = min(self._main.careful_up_to, kept.module._main.careful_up_to)
        self.declare(f"void @{kept.prefix}{name}(double, ptr, ptr, ptr, ptr)")
        return kept.prefix + name

    def declare(self, signature: str) -> None:
        self._text.parts[f"declare {signature} nounwind"] = None

    def define(self, name: str) -> None:
        for intrinsic, count in division.INTRINSICS.items():
            self.declare(f"double @{intrinsic}({', '.join(['double'] * count)})")
        self._text.parts[division.FUNCTIONS[name]] = None

    def note_array_work(self) -> None:
        self._main.careful_up_to = _CAREFUL_BESIDE_ARRAYS

    def seldom(self) -> None:
        """Defines !0, which says that a branch's second way is seldom taken."""
        self._text.parts['!0 = !{!"branch_weights", i32 2000, i32 1}'] = None

    def table(self, content: bytes) -> str:
        tables = self._text.tables
        if content not in tables:
            name = tables[content] = f"@table{len(tables)}"
            data = f'[{len(content)} x i8] c"\\{content.hex(chr(92))}"'
            self._text.parts[f"{name} = private constant {data}, align 8"] = None
        return tables[content]

    def _body(self, key: Any, results: Sequence[Node], frame: Frame) -> str:
        key = (key, self._hoist)
        if key not in self._bodies:
            name = self._bodies[key] = f"{self._prefix}body{len(self._bodies)}"
            self._text = self._lanes if frame.width > 1 else self._main
            self._emit(name, Procedure(results), frame)
            self._text = self._main
            if frame.width > 1:
                self.declare(f"void @{name}(double, ptr, ptr, ptr, ptr)")
        return self._bodies[key]  # type: ignore[no-any-return]

    def function_body(self, body: Body) -> str:
        return self._body(body, body.results, Frame())

    def loop_body(self, loop: Newton | Repeat) -> str:
        """The address of the procedure that the kernel calls for each pass of a loop."""
        if isinstance(loop, Repeat):
            name = self.function_body(loop.body)
        else:
            name = self._body(loop, [*loop.residuals, *loop.slopes], Frame())
        return f"ptrtoint (ptr @{name} to i64)"

    def mapped_body(
        self, body: Body, shared: int, rows: int, stride: int | None, out_stride: int
    ) -> tuple[str, Frame]:
        """Its name and its frame, for a body with that many `shared` arguments."""
        key = (body, shared, rows, stride, out_stride)
        if out_stride >= _MANY_POINTS and len(body.results) > 1:
            self._lanes.careful_up_to = _CAREFUL_ON_MANY_POINTS
        if key not in self._bodies:
            used = ordered(body.results, self._is_given)
            plain = all(self._is_given(node) or _works_in_lanes(node) for node in used)
            places = self.graph.allocate(shared), self.graph.allocate(0 if stride else rows)
            # For a single operation on each element, the call would cost more than the work.
            slight = stride is None and all(self._is_given(n) or n.op in _SLIGHT for n in used)
            width = WIDEST if slight else LANES if plain else 1
            self._bodies[key] = Frame(width, rows, stride, out_stride, *places)
        frame = self._bodies[key]
        frame = frame if self._hoist else dataclasses.replace(frame, width=1)
        return self._body(key, body.results, frame), frame

    def _is_given(self, node: Node) -> bool:
        hoisted = self._hoist and node.kind == PARAMETER and node.op != "call"
        return not node.args or hoisted or is_fixed_cell(node)

    def _emit(self, name: str, procedure: Procedure, frame: Frame = Frame()) -> None:  # noqa: B008
        pieces = self._pieces(procedure)
        home = {i.id: n for n, piece in enumerate(pieces) for i in piece.items if type(i) is Node}
        places: dict[int, int] = {}
        for number, piece in enumerate(pieces if len(pieces) > 1 else ()):
            for item in piece.items:
                for arg in _read_by(item, frame):
                    in_memory = arg.op == "call" or (arg.op == "out" and frame.width == 1)
                    crosses = home.get(arg.id, number) != number and not in_memory
                    if crosses and arg.id not in places:
                        places[arg.id] = self.graph.allocate(frame.width)
        scratch = Scratch(self.graph, [item for piece in pieces for item in piece.items])
        bodies = [Writer(self, frame, places, home, scratch).write(piece.items) for piece in pieces]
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
        self._text.parts[
            f"define {linkage}void @{name}({_SIGNATURE}) nounwind {{\n{body}\nret void\n}}"
        ] = None

    def _pieces(self, procedure: Procedure) -> list[_Piece]:
        graph = self.graph
        roots: list[tuple[Node, Need, Write | None]] = [
            (node, None, Write("out", index, node)) for index, node in enumerate(procedure.results)
        ]
        # A store with no target may change any slot.
        changed = {None if s.target is None else s.target.id for s in procedure.stores}
        for store in procedure.stores:
            value, target = store.value, store.target
            need = None if store.flag is None else frozenset([store.flag.data])
            if target is value:
                continue
            if value.op == "slot" and (None in changed or value.id in changed):  # read it first
                value = graph.make("copy", value)
            base = "out" if target is not None and target.op == "state" else "w"
            roots.append((value, need, None if target is None else Write(base, target.data, value)))

        given = self._is_given
        order = ordered([root for root, _, _ in roots], given)
        needs: dict[int, Need] = {}
        if any(need for _, need, _ in roots):
            needs = needs_of(order, (root[:2] for root in roots), lambda flag: flag.data)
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
            elif node.args and node.id not in self.hoisted and not is_fixed_cell(node):
                self.hoisted[node.id] = Store(graph.slot(), node)
            sequence += early.get(node.id, ())
        pieces: list[_Piece] = []
        weight = 0.0
        for need, item in sequence + late:
            if not pieces or pieces[-1].need != need or weight > _PIECE:
                pieces.append(_Piece(need))
                weight = 0.0
            pieces[-1].items.append(item)
            cost = _cost(item)
            weight += cost
            self._text.operations += cost
        return pieces


def _read_by(item: Any, frame: Frame) -> Sequence[Node]:
    if type(item) is not Node:
        return (item.value,)
    return item.args[0].args if item.op == "out" and frame.width > 1 else item.args


def _works_in_lanes(node: Node) -> bool:
    call = node.args[0] if node.op == "out" else node
    return node.op in NUMERIC or node.op == "held" or isinstance(call.data, Draw)


def _move_cost(node: Node) -> float:
    return 0.05 if node.op in ("out", "slot", "state") or node.kind <= PARAMETER else 1


def _cost(item: Node | Write) -> float:
    """About how many instructions it takes. What lies in memory already is moved by tables."""
    if type(item) is Node:
        return 4 + sum(map(_move_cost, item.args)) if item.op == "call" else item.op != "out"
    return _move_cost(item.value)  # type: ignore[union-attr]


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
