"""The parameters of one block in a .bd file, as the values of an xhat block."""

from __future__ import annotations

import ast
import contextlib
import functools
from typing import Any

from xhat.bdsim_bridge import family
from xhat.bdsim_bridge.assembly import scope_values
from xhat.bdsim_bridge.expressions import (
    Unreadable,
    formula,
    is_list,
    lambda_formula,
    literal,
    parsed,
)
from xhat.bdsim_bridge.naming import identifier, numbered
from xhat.bdsim_bridge.standard import TYPES
from xhat.bdsim_bridge.standard.arrays import written_index
from xhat.model.block import describe
from xhat.model.diagram import Diagram
from xhat.model.parameters import Parameter
from xhat.model.registry import UnknownType
from xhat.model.scope import UNSET

# What only changes how bdsim shows or stores things, and what bdsim 1.5 itself ignores.
_IDLE = {
    "blockargs", "inlabels", "outlabels", "inames", "onames", "snames", "watch", "verbose",
    "asarray", "fmt", "allow_eval", "trace_eval", "globalvars", "terms", "matrix",
}  # fmt: skip
_SHOWING = {"PRINT", "ANIMATION", "SCOPEXY1", "TIME", "STATE", "STATE_S"}
_FUNCTION_KEYS = ("func", "args", "fargs", "kwargs", "fkwargs", "persistent")


def plain(raw: Any) -> Any:
    """What a setting spells; text that spells nothing is itself, as in bdsim."""
    if isinstance(raw, str):
        with contextlib.suppress(Unreadable):
            return literal(raw)
    return raw


class Translator:
    """Free names, and values that only Python can work out, become parameters without a value."""

    def __init__(self, diagram: Diagram) -> None:
        self.diagram = diagram
        self.remarks: list[str] = []

    def translate(
        self, kind: str, title: str, given: dict[str, Any], nin: int, nout: int
    ) -> tuple[str, dict[str, Any]]:
        self._title = title
        kind = family.FORMER_NAMES.get(kind, kind)
        if kind == "SCOPE":
            labels = plain(given.get("labels"))
            unread = isinstance(labels, str) and labels.startswith("=")
            return "Scope", scope_values(
                nin, None if unread else labels, plain(given.get("vector"))
            )
        if kind == "SCOPEXY":
            return "XYScope", {}
        try:
            cls = family.load(kind)
        except UnknownType:
            cls = None
        if cls is None:  # a placeholder: nothing can say yet what its text means
            return f"bdsim:{kind}", {key: self._kept(key, raw) for key, raw in given.items()}
        fields, given = describe(cls).parameters, dict(given)
        values: dict[str, Any] = {
            side: n for side, n in (("nin", nin), ("nout", nout)) if side in fields
        }
        values |= self._special(kind, given, nin)
        if "period" in fields:
            values["period"] = self._number("clock", given.pop("clock", "=clock"))
        for key, raw in given.items():
            if key in fields and key not in values:
                values[key] = self._value(fields[key], raw)
            elif key not in {*fields, *_IDLE, "nin", "nout"} and kind not in _SHOWING:
                if kind in TYPES:
                    values[key] = raw  # so that the check names it
                else:
                    values.setdefault("ignored", []).append(f"{key} = {raw}")
        return f"bdsim:{kind}", {key: value for key, value in values.items() if value is not None}

    def _special(self, kind: str, given: dict[str, Any], nin: int) -> dict[str, Any]:
        """Values that need more than their own setting; what they use is taken out of `given`."""
        if kind in ("LTI_SISO", "LTI_SISO_S"):
            for old, new in (("N", "num"), ("D", "den")):
                if old in given:
                    given[new] = given.pop(old)
            return {
                key: self._polynomial(key, given[key]) for key in ("num", "den") if key in given
            }
        if kind in ("FUNCTION", "STOP", "EVENT"):
            found = {key: given.pop(key) for key in _FUNCTION_KEYS if key in given}
            return self._function(found, nin, readable=kind != "EVENT")
        if kind == "GAIN" and self._spells_list(given.get("K")):
            return {"elementwise": True}
        if kind == "CONSTANT" and plain(given.get("value")) is None:
            return {"value": self._asked("value", "nothing")}
        if kind == "SUBSYSTEM" and "subsys" in given:
            source = str(plain(given.pop("subsys")))
            return {"file" if source.endswith(".bd") else "python": source}
        if kind == "INTEGRATOR_S" and plain(given.get("enable")):
            try:
                return {"enable": self._named(*lambda_formula(str(given["enable"]), "tux"))}
            except Unreadable:
                return {"enable": self._asked("enable", given["enable"])[1:]}
        return {}

    def _spells_list(self, raw: Any) -> bool:
        with contextlib.suppress(Unreadable):
            return isinstance(raw, list) or (isinstance(raw, str) and is_list(parsed(raw)))
        return False

    def _function(self, found: dict[str, Any], nin: int, readable: bool) -> dict[str, Any]:
        if plain(found.get("func")) is None:
            return {}
        text = str(found["func"])
        further = plain(found.get("fargs") or found.get("args")) or []
        named = plain(found.get("fkwargs") or found.get("kwargs")) or {}
        simple = isinstance(further, (list, tuple)) and isinstance(named, dict)
        if readable and simple and not plain(found.get("persistent")):
            with contextlib.suppress(Unreadable):
                further = [] if further[:1] == [{}] else further
                return {
                    "func": self._named(*lambda_formula(text, numbered("in", nin), further, named))
                }
        return {"python": text.removeprefix("=")}

    def _polynomial(self, key: str, raw: Any) -> Any:
        """bdsim takes a list of lists for a product of factors."""
        with contextlib.suppress(Unreadable):
            node = parsed(raw if isinstance(raw, str) else repr(raw))
            factors = getattr(node, "elts", [])
            if any(map(is_list, factors)):
                texts = (f"concatenate([{ast.unparse(factor)}])" for factor in factors)
                raw = functools.reduce("convolve({}, {})".format, texts)
        return self._number(key, raw)

    def _value(self, parameter: Parameter, raw: Any) -> Any:
        value = plain(raw)
        if value is None or parameter.textual:
            return list(value) if isinstance(value, tuple) else value
        if parameter.kind == "boolean" and not str(value).startswith("="):
            return bool(value)
        if parameter.name in ("index", "rows", "cols"):
            if isinstance(value, tuple) and len(value) == 3:
                return written_index(slice(*value))
            if isinstance(value, str) and ":" in value and not value.startswith("="):
                return value
        if parameter.kind == "any" and isinstance(value, str) and not value.startswith(("=", "@")):
            return self._kept(parameter.name, raw)
        return self._number(parameter.name, raw)

    def _kept(self, key: str, raw: Any) -> Any:
        """A value of unknown kind: a bare word stays text, as it would in bdsim."""
        if isinstance(raw, str) and not raw.startswith("="):
            with contextlib.suppress(Unreadable):
                node = parsed(raw)
                if not isinstance(node, ast.Constant) and not formula(node)[1]:
                    return self._number(key, raw)
            return raw
        return self._number(key, raw)

    def _number(self, key: str, raw: Any) -> Any:
        if not isinstance(raw, str):
            return raw
        if _is_numbers(value := plain(raw)):
            return _listed(value)
        try:
            return "=" + self._named(*formula(parsed(raw)))
        except Unreadable:
            return self._asked(key, raw)

    def _named(self, text: str, free: list[str]) -> str:
        self.diagram.parameters |= dict.fromkeys(free, UNSET)
        return text

    def _asked(self, key: str, raw: Any) -> str:
        name = identifier(f"{self._title} {key}", self.diagram.parameters)
        source = str(raw).removeprefix("=")
        self.remarks.append(f'{name} is the {key} of "{self._title}", where the file has {source}.')
        return "=" + self._named(name, [name])


def _is_numbers(value: Any) -> bool:
    if isinstance(value, (list, tuple)):
        return all(map(_is_numbers, value))
    return isinstance(value, (int, float))


def _listed(value: Any) -> Any:
    return list(map(_listed, value)) if isinstance(value, (list, tuple)) else value
