"""Writes recorded signals as CSV, NPZ or MAT."""

from __future__ import annotations

import contextlib
import os
import re
import sys
import zipfile
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import IO

import numpy as np

from xhat.errors import DiagramError
from xhat.files.disk import replacing

Write = Callable[[np.ndarray, Mapping[str, np.ndarray]], None]


def _format(path: Path, known: tuple[str, ...]) -> str:
    extension = path.suffix.lower().lstrip(".")
    if extension not in known:
        raise DiagramError(f'"{path}" must end in {" or ".join("." + name for name in known)}')
    if not path.absolute().parent.is_dir():
        raise DiagramError(f'cannot write "{path}": there is no folder "{path.parent}"')
    return extension


def picture_format(path: Path) -> str:
    return _format(path, ("png", "svg", "pdf"))


def column_names(shapes: Mapping[str, tuple[int, ...]]) -> list[str]:
    return [
        name + "".join(f"[{i}]" for i in index)
        for name, shape in shapes.items()
        for index in np.ndindex(shape)
    ]


def _csv(file: IO[bytes]) -> Write:
    started = False

    def write(t: np.ndarray, signals: Mapping[str, np.ndarray]) -> None:
        nonlocal started
        if not started:
            names = column_names({name: values.shape[1:] for name, values in signals.items()})
            file.write((",".join(["t", *names]) + "\n").encode())
            started = True
        for start in range(0, len(t), 10_000):
            parts = [values[start : start + 10_000] for values in (t, *signals.values())]
            rows = np.hstack([part.reshape(len(part), -1) for part in parts]).tolist()
            file.write("".join(",".join(map(repr, row)) + "\n" for row in rows).encode())

    return write


def _save_arrays(file: IO[bytes], arrays: dict[str, np.ndarray], kind: str) -> None:
    if kind == "npz":
        with zipfile.ZipFile(file, "w") as archive:  # np.savez owns names such as "file"
            for name, values in arrays.items():
                with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                    np.lib.format.write_array(member, values)
        return
    from scipy.io import savemat

    variables: dict[str, np.ndarray] = {}
    for name, values in arrays.items():
        legal = re.sub(r"^(?=[^A-Za-z])", "x", re.sub(r"\W", "_", name, flags=re.ASCII))
        while legal in variables:
            legal += "_"
        variables[legal] = values
    savemat(file, variables, oned_as="column")


@contextlib.contextmanager
def exporter(path: str | os.PathLike[str]) -> Iterator[Write]:
    """A function that takes samples piece by piece. The path "-" is CSV on standard output."""
    if str(path) == "-":
        yield _csv(sys.stdout.buffer)
        sys.stdout.buffer.flush()
        return
    kind = _format(Path(path), ("csv", "npz", "mat"))
    with replacing(path) as file:
        if kind == "csv":
            yield _csv(file)
            return
        pieces: list[dict[str, np.ndarray]] = []
        yield lambda t, signals: pieces.append({"t": t, **signals})
        names = pieces[0] if pieces else ()
        _save_arrays(file, {n: np.concatenate([piece[n] for piece in pieces]) for n in names}, kind)
