"""Instructions for the routines that work on whole arrays, and for moving many numbers at once."""

from __future__ import annotations

from typing import Any

import numpy as np

from xhat.compiler import abi
from xhat.compiler.copies import Copy
from xhat.compiler.kept import Stage
from xhat.symbolic.bodies import Elementwise, Function, Mapped
from xhat.symbolic.dense import LEAST, Product, Scattered
from xhat.symbolic.node import Node
from xhat.symbolic.operands import LANES, Operand, Pack, among, grid, padded
from xhat.symbolic.resampling import Resampled
from xhat.symbolic.rotations import Triangle

# From this many multiplications on, BLAS is worth its packing and its threads.
_FOR_BLAS = 2_000_000


def _runs(targets: np.ndarray, sources: np.ndarray) -> np.ndarray:
    """Copies of single numbers as rows of (target, source, count, the source's step)."""
    count = len(targets)
    steps, apart = np.ones(count + 1, np.int64), np.ones(count + 1, bool)
    steps[1:count] = sources[1:] - sources[:-1]
    apart[1:count] = targets[1:] - targets[:-1] != 1
    apart[1:count] |= (steps[1:count] != steps[: count - 1]) & ~apart[: count - 1]
    edges = apart.nonzero()[0]
    starts, counts = edges[:-1], edges[1:] - edges[:-1]
    step = np.where(counts > 1, steps[starts + 1], 1)
    return np.array([targets[starts], sources[starts], counts, step]).T


def runs_and_pairs(targets: np.ndarray, sources: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The long `_runs`, and rows of (target, source) for the rest. A few of those are runs too."""
    runs = _runs(targets, sources)
    long = runs[:, 2] >= LANES
    if np.sum(~long) < LANES and long.any():
        long[:] = True
    single = np.repeat(~long, runs[:, 2])
    return runs[long], np.column_stack([targets[single], sources[single]])


def _stretches(operand: Operand, rows: int) -> list[int]:
    """For each group of so many rows, the column where its numbers begin and where they end."""
    used = np.logical_or.reduceat(operand.source >= 0, range(0, operand.shape[0], rows))
    ends = used.any(1) * (used.shape[1] - used[:, ::-1].argmax(1))
    return np.column_stack([used.argmax(1), ends]).ravel().tolist()  # type: ignore[no-any-return]


class ArrayCalls:
    """`writer` emits one piece. A place is an offset into memory, as a number or a name."""

    def __init__(self, writer: Any, call: Node) -> None:
        self.writer, self.call = writer, call

    def _room(self, count: int, lasting: bool = True) -> int:
        return self.writer.scratch.room(self.call, count, lasting)  # type: ignore[no-any-return]

    def _spread(self, operand: Operand, start: int, stride: int, zeros: bool) -> None:
        source, targets = operand.source, grid(operand.shape[0], operand.shape[1], stride)
        for which in [-1] * zeros + among(source).tolist():
            if (here := source == which).any():
                base = self.writer.zero() if which < 0 else self.writer.array(self.call.args[which])
                self.writer.move(targets[here], operand.place[here], base, start)

    def _gathered(self, operand: Operand, stride: int) -> int:
        """A copy that the call only reads. Where it has zeros, they are written just once."""
        count, sparse = operand.shape[0] * stride, operand.source.min() < 0
        start: int = self.writer.scratch.own(count) if sparse else self._room(count, False)
        self._spread(operand, start, stride, zeros=False)
        return start

    def _copied(self, operand: Operand) -> tuple[int, int]:
        """A copy with padded rows, which becomes the call's result: its place and stride."""
        stride = padded(operand.shape[1])
        start = self._room(operand.shape[0] * stride)
        self._spread(operand, start, stride, zeros=True)
        return start, stride

    def _place(self, operand: Operand) -> int | str:
        """Where the first element of an operand lies."""
        base = self.writer.array(self.call.args[operand.source.flat[0]])
        return self.writer.offset(base, int(operand.place.flat[0]))  # type: ignore[no-any-return]

    def _matrix(self, operand: Operand, any_way: bool = False) -> tuple[Any, int, int]:
        """Where an operand lies, and its two strides. Unless `any_way`, each row is contiguous."""
        strides = operand.strides()
        if strides is None or not (any_way or strides[1] == 1):
            stride = padded(operand.shape[1])
            return self._gathered(operand, stride), stride, 1
        return self._place(operand), *strides

    def emit(self) -> int:
        """Call the routine, and return where in memory its results are."""
        writer, routine, args = self.writer, self.call.data, self.call.args
        if isinstance(routine, Pack):
            first = args[0].data
            if all(arg.op == "slot" and arg.data == first + i for i, arg in enumerate(args)):
                return int(first)
            return self._stored(args)
        if isinstance(routine, Function):
            given, start = self._stored(args), self._room(routine.size)
            writer.procedure(writer.module.function_body(routine.body), given, start)
            return start
        if isinstance(routine, Stage):
            self._stored(args[: len(routine.given)], routine.given.start)
            writer.procedure(writer.module.stage(routine.kept, routine.name), 0, 0)
            return routine.start
        if isinstance(routine, Copy):
            writer.move(routine.targets, routine.sources, writer.array(args[0]), 0)
            return 0
        if routine.size >= LEAST:
            writer.module.note_array_work()
        if isinstance(routine, Triangle):
            rows, columns = routine.operands[0].shape
            start, stride = self._copied(routine.operands[0].transposed())
            work = self._room(5 * padded(columns + 1), False)
            writer.routine_on(abi.TRIANGLE, [rows, columns, stride], start, work, 0)
            return start
        if isinstance(routine, Scattered):
            return self._scattered(routine)
        if isinstance(routine, Resampled):
            return self._resampled(routine)
        start = self._room(routine.size)
        if isinstance(routine, Elementwise):
            self._elementwise(routine, start)
        else:
            (self._map if isinstance(routine, Mapped) else self._product)(routine, start)
        return start

    def _stored(self, nodes: Any, start: int | None = None) -> int:
        start = self._room(len(nodes)) if start is None else start
        self.writer.store_all("w", [(start + i, node) for i, node in enumerate(nodes)])
        return start

    def _scattered(self, routine: Scattered) -> int:
        (start, _), terms = self._copied(routine.operands[0]), routine.operands[1]
        targets = np.frombuffer(routine.targets, np.int64).reshape(terms.shape)
        for which in among(terms.source).tolist():
            here, base = terms.source == which, self.writer.array(self.call.args[which])
            self.writer.move(targets[here], terms.place[here], base, start, adding=True)
        return start

    def _resampled(self, routine: Resampled) -> int:
        (points, down, _), (weights, _, _), (offset, _, _) = map(self._matrix, routine.operands)
        rows, count = routine.operands[0].shape
        start = self._room(routine.size + count)
        self.writer.store(self.writer.load("w", offset), "w", start + routine.size)
        sizes = [rows, count, down, padded(count)]
        self.writer.routine_on(abi.RESAMPLE, sizes, points, weights, start)
        return start

    def _map(self, routine: Mapped, start: int) -> None:
        rows, count = routine.operands[0].shape
        points, stride, _ = self._matrix(routine.operands[0])
        self._on_points(routine, count, [points], (rows, stride, padded(count)), start)

    def _elementwise(self, routine: Elementwise, start: int) -> None:
        """One pass over whole arrays, padding included. Most lie as the result does already."""
        stride = routine.stride
        alike = [(stride, 1)] if routine.size > stride else [(0, 1)]
        places = [
            self._place(operand) if operand.strides() in alike else self._gathered(operand, stride)
            for operand in routine.operands
        ]
        self._on_points(routine, routine.size, places, (len(places), None, 1), start)

    def _on_points(
        self, routine: Mapped | Elementwise, count: int, arrays: list[Any], rows: Any, start: int
    ) -> None:
        """`rows` are the number of variables and their two strides, as in a `Frame`."""
        writer, shared = self.writer, self.call.args[routine.arrays :]
        name, frame = writer.module.mapped_body(routine.body, len(shared), *rows)
        self._stored(shared, frame.shared)
        for place, array in enumerate(arrays[1:], frame.distances):
            distance = writer.add(f"sub i64 {array}, {arrays[0]}")
            writer.store(distance, "w", place, "i64")
        address = f"ptrtoint (ptr @{name} to i64)"
        writer.routine_on(abi.MAP, [count, frame.width], address, arrays[0], start)

    def _product(self, routine: Product, start: int) -> None:
        left, right = routine.operands
        (rows, inner), columns = left.shape, right.shape[1]
        if columns == 1:  # sums along the rows, in lanes
            (a, down, _), (b, _, _) = self._matrix(left), self._matrix(right.transposed())
            return self.writer.routine_on(abi.ROW_SUMS, [rows, inner, down], a, b, start)  # type: ignore[no-any-return]
        large = rows * inner * columns >= _FOR_BLAS
        (a, down, across), (b, stride, _) = self._matrix(left, not large), self._matrix(right)
        if large and down >= inner and stride >= columns:
            # BLAS stores by columns, so it is asked for the transpose: B' A'.
            sizes = [columns, rows, inner, stride, down, padded(columns)]
            return self.writer.blas_product(sizes, b, a, start)  # type: ignore[no-any-return]
        sizes = [rows, columns, down, across, stride, padded(columns)]
        sizes += [*_stretches(left, 4), *_stretches(right.transposed(), LANES)]
        self.writer.routine_on(abi.MULTIPLY, sizes, a, b, start)


ROUTINES = (
    Pack,
    Function,
    Triangle,
    Mapped,
    Elementwise,
    Product,
    Scattered,
    Resampled,
    Stage,
    Copy,
)
