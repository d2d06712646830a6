"""The Python text in a .bd file, rewritten as formulas. It is parsed, and never run."""

from __future__ import annotations

import ast
import copy
import warnings
from collections.abc import Sequence
from typing import Any

from xhat import limits
from xhat.errors import DiagramError
from xhat.model.formula import Formula

_MODULES = ("np", "numpy", "math", "np.linalg", "numpy.linalg")
_CONSTANTS = ("pi", "inf", "nan")
_CASTS = ("float", "float64", "asarray")


class Unreadable(Exception):
    """The text is Python that no formula can stand for."""


def parsed(text: str) -> ast.expr:
    if len(text) > limits.FORMULA_LENGTH:
        raise Unreadable
    try:
        with warnings.catch_warnings(action="ignore"):
            return ast.parse(text.strip().removeprefix("=").strip(), mode="eval").body
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        raise Unreadable from None


def literal(text: str) -> Any:
    """The plain value that the text spells, `list("xyz")` included."""
    node = parsed(text)
    match node:
        case ast.Call(func=ast.Name(id="list"), args=[ast.Constant(value=str(letters))]):
            return list(letters)
    try:
        return ast.literal_eval(node)
    except (ValueError, TypeError, RecursionError):
        raise Unreadable from None


def is_list(node: ast.expr) -> bool:
    """Whether Python would make a list of it, which adds and multiplies unlike an array."""
    if isinstance(node, ast.BinOp) and isinstance(node.op, (ast.Add, ast.Mult)):
        sides = (node.left, node.right)
        arrays = any(isinstance(side, (ast.Call, ast.Subscript)) for side in sides)
        return not arrays and any(map(is_list, sides))
    return isinstance(node, (ast.List, ast.Tuple))


def _call(name: str, *args: ast.expr) -> ast.Call:
    return ast.Call(ast.Name(name), list(args), [])


class _Rewriter(ast.NodeTransformer):
    def __init__(self, bound: dict[str, ast.expr]) -> None:
        self.bound = bound
        self.free: dict[str, None] = {}

    def visit_Name(self, node: ast.Name) -> ast.expr:
        if node.id in self.bound:
            return copy.deepcopy(self.bound[node.id])
        if node.id in ("t", "run", *_MODULES):
            raise Unreadable
        if node.id not in _CONSTANTS:
            self.free[node.id] = None
        return node

    def visit_Attribute(self, node: ast.Attribute) -> ast.expr:
        if node.attr == "T":
            return _call("transpose", self.visit(node.value))
        if ast.unparse(node.value) in _MODULES and node.attr in (*_CONSTANTS, "e"):
            return _call("exp", ast.Constant(1)) if node.attr == "e" else ast.Name(node.attr)
        raise Unreadable

    def visit_Call(self, node: ast.Call) -> ast.expr:
        module, _, name = ast.unparse(node.func).rpartition(".")
        args = [self.visit(arg) for arg in node.args]
        along_axis = module and name in ("min", "max") and len(args) > 1
        if module not in ("", *_MODULES) or node.keywords or along_axis:
            raise Unreadable
        if name in ("zeros", "ones") and len(args) > 1:
            raise Unreadable
        return _call("array" if name in _CASTS else name, *args)

    def visit_Subscript(self, node: ast.Subscript) -> ast.AST:
        if ast.unparse(node.value) in ("np.r_", "numpy.r_"):
            parts = node.slice.elts if isinstance(node.slice, ast.Tuple) else [node.slice]
            return _call("concatenate", ast.List([self.visit(part) for part in parts]))
        return self.generic_visit(node)

    def visit_BinOp(self, node: ast.BinOp) -> ast.AST:
        if isinstance(node.op, ast.BitXor):  # a formula would take it for a power
            raise Unreadable
        joins = is_list(node)
        self.generic_visit(node)
        if not joins:
            return node
        match node.left, node.op, node.right:
            case ast.List(elts=first), ast.Add(), ast.List(elts=second):
                return ast.List(first + second)
            case (ast.List(elts=items), ast.Mult(), ast.Constant(value=int(count))) | (
                ast.Constant(value=int(count)),
                ast.Mult(),
                ast.List(elts=items),
            ) if count * sum(1 for item in items for _ in ast.walk(item)) <= limits.FORMULA_LENGTH:
                return ast.List(items * count)
        raise Unreadable


def formula(node: ast.expr, bound: dict[str, ast.expr] | None = None) -> tuple[str, list[str]]:
    """The text of a formula with the same meaning, and its free names."""
    rewriter = _Rewriter(bound or {})
    try:
        text = ast.unparse(rewriter.visit(node))
        Formula(text)
    except (DiagramError, RecursionError):
        raise Unreadable from None
    return text, list(rewriter.free)


def lambda_formula(
    text: str,
    ports: Sequence[str],
    further: Sequence[Any] = (),
    named: dict[str, Any] | None = None,
) -> tuple[str, list[str]]:
    """A lambda as a formula of `ports`. Its further arguments get the values given."""
    node = parsed(text)
    if not isinstance(node, ast.Lambda):
        if isinstance(node, (ast.List, ast.Tuple)):  # one function for each output
            each = [lambda_formula(ast.unparse(item), ports, further, named) for item in node.elts]
            return f"[{', '.join(text for text, _ in each)}]", [n for _, ns in each for n in ns]
        node = ast.Lambda(None, ast.Call(node, [ast.Name(port) for port in ports], []))  # type: ignore[arg-type]
        return formula(node.body, {port: ast.Name(port) for port in ports})
    names = [arg.arg for arg in node.args.args]
    given = [*map(ast.Name, ports), *(parsed(repr(value)) for value in further)]
    bound: dict[str, ast.expr] = dict(zip(names, given, strict=False))
    bound |= {name: parsed(repr(value)) for name, value in (named or {}).items()}
    free: list[str] = []
    for name, default in zip(names[::-1], node.args.defaults[::-1], strict=False):
        if name not in bound:
            written, needed = formula(default)
            bound[name], free = parsed(written), free + needed
    if bound.keys() != set(names) or len(given) > len(names) or node.args.kwonlyargs:
        raise Unreadable
    written, needed = formula(node.body, bound)
    return written, free + needed
