"""The graph's routines as C: functions stay functions, and loops stay loops."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from xhat.compiler.loops import Newton
from xhat.exporting.c.copying import between, loop
from xhat.exporting.c.expressions import ATOM, Expression
from xhat.exporting.c.layout import Place
from xhat.exporting.lowering import refusal
from xhat.symbolic import dense, linalg
from xhat.symbolic.bodies import Elementwise, Function, Mapped
from xhat.symbolic.node import Node
from xhat.symbolic.operands import Operand, Pack, among, grid, padded
from xhat.symbolic.repeats import Repeat
from xhat.symbolic.resampling import Resampled
from xhat.symbolic.ring import Keep, Storage
from xhat.symbolic.rotations import Triangle
from xhat.symbolic.routines import Draw, Report

if TYPE_CHECKING:
    from xhat.exporting.c.statements import Writer

_NEWTON_STEPS = 50
_NOTHING = Expression("0")


class Calls:
    """Writes one call. `written` gives the array with its results, or else its only result."""

    def __init__(self, writer: Writer, call: Node) -> None:
        self._writer, self._unit, self._call, self._args = writer, writer.unit, call, call.args

    def written(self) -> str | Expression:
        routine, writer = self._call.data, self._writer
        if isinstance(routine, Pack):
            return writer.packed(self._args)
        if type(routine) not in _RULES:
            raise refusal(self._call, f"C has no rule for its {type(routine).__name__}")
        return _RULES[type(routine)](self, routine)  # type: ignore[no-any-return, operator]

    def _body(
        self, kind: str, results: Sequence[Node], args: Sequence[Node], first: int = 0
    ) -> str:
        """A call of the function for some results, with {x} and {y} for its two arrays.

        `args` are its variables from the `first` on. Those that are whole arrays go by pointer.
        """
        writer, prefix = self._writer, self._unit.prefix
        whole = {first + i: arg for i, arg in enumerate(args) if writer.is_array(arg)}

        def define(name: str) -> str:
            inner = writer.child({position: f"x{position}" for position in whole})
            inner.write([(Place("y", i), node) for i, node in enumerate(results)])
            more = "".join(f", const real *x{position}" for position in whole)
            return inner.defined(
                f"static void {name}({prefix}_state *s, const real *x, real *y{more})"
            )

        key = (tuple(node.id for node in results), tuple(whole), writer.tuning)
        pointers = "".join(f", {writer.array(arg)}" for arg in whole.values())
        return f"{self._unit.function(key, kind, define)}(s, {{x}}, {{y}}{pointers});"

    def _function(self, routine: Function) -> str:
        writer = self._writer
        given, results = writer.filled(self._args), writer.room(routine.size)
        writer.add(
            self._body("function", routine.body.results, self._args).format(x=given, y=results)
        )
        return results

    def _repeat(self, routine: Repeat) -> str:
        writer, most = self._writer, f"{self._unit.prefix.upper()}_MOST_PASSES"
        self._unit.loops = True
        values, following = writer.filled(self._args), writer.room(routine.size)
        body = self._body("pass", routine.body.results, self._args)
        writer.add(
            f"for (long pass = 0; {values}[0] != 0 && pass < {most}; pass++) {{",
            f"    {body.format(x=values, y=following)}",
            f"    {loop(routine.size, f'{values}[i] = {following}[i];')}",
            "}",
        )
        return values

    def _map(self, routine: Mapped) -> str:
        writer, (rows, count) = self._writer, routine.operands[0].shape
        points, down, across = self._matrix(routine.operands[0])
        shared, size = self._args[routine.arrays :], len(routine.body.results)
        point = writer.filled([*[self._call.graph.zero] * rows, *shared])
        result, results = writer.room(size), writer.room(routine.size)
        body = self._body("each", routine.body.results, shared, rows)
        writer.add(
            f"for (long j = 0; j < {count}; j++) {{",
            f"    {loop(rows, f'{point}[i] = ({points})[{down}L * i + {across} * j];')}",
            f"    {body.format(x=point, y=result)}",
            f"    {loop(size, f'{results}[{padded(count)}L * i + j] = {result}[i];')}",
            "}",
        )
        return results

    def _elementwise(self, routine: Elementwise) -> str:
        writer, (rows, columns) = self._writer, routine.operands[0].shape
        matrices, shared = list(map(self._matrix, routine.operands)), self._args[routine.arrays :]
        point = writer.filled([*[self._call.graph.zero] * len(matrices), *shared])
        results = writer.room(routine.size)
        body = self._body("each", routine.body.results, shared, len(matrices))
        writer.add(
            f"for (long i = 0; i < {rows}; i++) for (long j = 0; j < {columns}; j++) {{",
            *(
                f"    {point}[{k}] = ({matrix})[{down} * i + {across} * j];"
                for k, (matrix, down, across) in enumerate(matrices)
            ),
            f"    {body.format(x=point, y=f'{results} + {routine.stride} * i + j')}",
            "}",
        )
        return results

    def _newton(self, routine: Newton) -> str:
        """From the last step's solution, which is near."""
        writer, unit, n = self._writer, self._unit, len(routine.residuals)
        given, fabs = len(self._args) - n, f"fabs{unit.suffix}"
        values, misfit = writer.filled(self._args, 1), writer.room(n + n * n)
        body = self._body("residuals", [*routine.residuals, *routine.slopes], self._args)
        failed, z = f"{values}[{given + n}]", f"{values}[{given} + i]"
        close = unit.number(1e-5 if unit.single else 1e-12)
        large = f"if (!({fabs}({misfit}[i]) <= {close} * (1 + {fabs}({z})))) {failed} = 1;"
        writer.add(
            f"{failed} = 1;",
            f"for (int pass = 0; {failed} != 0 && pass < {_NEWTON_STEPS}; pass++) {{",
            f"    {body.format(x=values, y=misfit)}",
            f"    {unit.helper('eliminate')}({misfit} + {n}, {misfit}, {n}, 1);",
            f"    {loop(n, f'{z} -= {misfit}[i];')}",
            f"    {failed} = 0;",
            f"    {loop(n, large)}",
            "}",
            f"if ({unit.helper('has_nan')}({values}, {given})) {failed} = 0;",
        )
        return writer.pointer(f"{values} + {given}")

    def _gathered(self, operand: Operand, stride: int) -> str:
        writer, (rows, columns) = self._writer, operand.shape
        name, source = writer.room(rows * stride), operand.source
        targets = grid(rows, columns, stride)
        if np.any(source < 0):
            writer.add(loop(rows * stride, f"{name}[i] = 0;"))
        self._spread(operand, name, targets, "=")
        return name

    def _spread(self, operand: Operand, name: str, targets: np.ndarray, sign: str) -> None:
        for which in among(operand.source).tolist():
            here, array = operand.source == which, self._writer.array(self._args[which])
            pairs = list(zip(targets[here].tolist(), operand.place[here].tolist(), strict=True))
            self._writer.add(*between(self._unit, name, f"{array}[]", pairs, sign))

    def _matrix(self, operand: Operand) -> tuple[str, int, int]:
        """A pointer to an operand, and the steps between its rows and between its columns."""
        strides = operand.strides()
        if strides is None:
            return self._gathered(operand, operand.shape[1]), operand.shape[1], 1
        array, first = self._writer.array(self._args[operand.source.flat[0]]), operand.place.flat[0]
        return f"{array} + {first}" if first else array, *strides

    def _helped(self, name: str, *args: Any) -> None:
        self._writer.add(f"{self._unit.helper(name)}({', '.join(map(str, args))});")

    def _dense_product(self, routine: dense.Product) -> str:
        left, right = map(self._matrix, routine.operands)
        (rows, inner), columns = routine.operands[0].shape, routine.operands[1].shape[1]
        result = self._writer.room(routine.size)
        self._helped("multiply", result, padded(columns), *left, *right, rows, inner, columns)
        return result

    def _product(self, routine: linalg.Product) -> str:
        writer, cut = self._writer, routine.rows * routine.inner
        sides = writer.packed(self._args[:cut]), writer.packed(self._args[cut:])
        result = writer.room(routine.size)
        self._helped(
            "multiply_sparse", result, *sides, routine.rows, routine.inner, routine.columns
        )
        return result

    def _solve(self, routine: linalg.Solve) -> str:
        writer, n, last = self._writer, routine.order, routine.size - 2
        matrix, result = writer.filled(self._args[: n * n]), writer.filled(self._args[n * n :], 2)
        solved = f"{self._unit.helper('eliminate')}({matrix}, {result}, {n}, {routine.columns})"
        writer.add(
            f"{result}[{last}] = {solved};", f"{result}[{last + 1}] = {result}[{last}] == 0;"
        )
        return result

    def _triangle(self, routine: Triangle) -> str:
        rows, columns = routine.operands[0].shape
        result = self._gathered(routine.operands[0].transposed(), padded(rows))
        self._helped("triangulate", result, rows, columns, padded(rows))
        return result

    def _scattered(self, routine: dense.Scattered) -> str:
        start, terms = routine.operands
        result = self._gathered(start, padded(start.shape[1]))
        targets = np.frombuffer(routine.targets, np.int64).reshape(terms.shape)
        self._spread(terms, result, targets, "+=")
        return result

    def _resampled(self, routine: Resampled) -> str:
        points, (weights, _, apart), (offset, _, _) = map(self._matrix, routine.operands)
        (rows, count), result = routine.operands[0].shape, self._writer.room(routine.size)
        first = f"*({offset})"
        self._helped("resample", result, padded(count), *points, weights, apart, first, rows, count)
        return result

    def _ring_row(self, ring: Storage) -> str:
        row = f"{self._unit.helper('ring_row')}({self._writer.number(self._args[0])}, {ring.rows})"
        return f"{self._unit.layout.rings[ring]} + {ring.width} * {row}"

    def _fetch(self, ring: Storage) -> str:
        return self._writer.pointer(self._ring_row(ring))

    def _keep(self, routine: Keep) -> Expression:
        ring, row = routine.storage, self._writer.packed(self._args[1:])
        self._writer.add(loop(ring.width, f"({self._ring_row(ring)})[i] = {row}[i];"))
        return _NOTHING

    def _draw(self, routine: Draw) -> Expression:
        whole = [
            f"INT64_C({int(arg.data)})"
            if arg.op == "const"
            else f"(int64_t){self._writer.value(arg).as_number().within(ATOM)}"
            for arg in self._args
        ]
        call = f"{self._unit.helper('draw')}({', '.join(whole)}, {int(routine.gaussian)})"
        return self._writer.variable(Expression(call))

    def _report(self, report: Report) -> Expression:
        writer, status = self._writer, self._unit.reported(report)
        writer.warns |= status > 0
        action = f"status = {status}" if status > 0 else f"return {status}"
        if (status, self._args[0].id) not in writer.reported:
            writer.add(f"if ({writer.value(self._args[0]).as_truth().text}) {action};")
        writer.note_report(status, self._args[0])
        return _NOTHING


_RULES = {
    Function: Calls._function,
    Repeat: Calls._repeat,
    Mapped: Calls._map,
    Elementwise: Calls._elementwise,
    Newton: Calls._newton,
    dense.Product: Calls._dense_product,
    dense.Scattered: Calls._scattered,
    linalg.Product: Calls._product,
    linalg.Solve: Calls._solve,
    Triangle: Calls._triangle,
    Resampled: Calls._resampled,
    Storage: Calls._fetch,
    Keep: Calls._keep,
    Draw: Calls._draw,
    Report: Calls._report,
}
