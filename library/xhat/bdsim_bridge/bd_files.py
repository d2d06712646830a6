"""Reads the .bd files of bdsim's editor."""

from __future__ import annotations

import ast
import json
import math
from pathlib import Path
from typing import Any

from xhat import limits
from xhat.bdsim_bridge.assembly import Assembly
from xhat.bdsim_bridge.bd_values import Translator, plain
from xhat.bdsim_bridge.expressions import Unreadable, parsed
from xhat.bdsim_bridge.naming import numbered
from xhat.bdsim_bridge.standard import TYPES
from xhat.bdsim_bridge.standard.base import Clocked, Continuous
from xhat.errors import DiagramError, Problem
from xhat.model.diagram import Diagram
from xhat.model.spec import BlockSpec

Record = dict[str, Any]

# bdsim's blocks are 100 pixels wide, and ours are 80.
_SCALE = 0.8
_DEFAULT_UNTIL = 5.0


def read(text: str, folder: Path | None = None) -> Diagram:
    """A diagram from the text of a .bd file. Nothing in it is run."""
    try:
        model = json.loads(text)
    except RecursionError:
        raise DiagramError("its lists or tables are nested too deeply") from None
    except ValueError as error:
        raise DiagramError(f"it is not valid JSON, as a .bd file is: {error}") from None
    try:
        return _Reader(model, folder).diagram
    except DiagramError:
        raise
    except KeyError as error:
        raise DiagramError(f"it is not a bdsim diagram: an entry lacks {error}") from None
    except (TypeError, ValueError, AttributeError, ArithmeticError, RecursionError) as error:
        raise DiagramError(f"it is not a bdsim diagram: {error}") from None


def _settings(block: Record) -> dict[str, Any]:
    """Its parameters that have a value. Older editors wrote some twice."""
    return {key: _whole(raw) for key, raw in block.get("parameters", ()) if raw not in (None, "")}


def _whole(raw: Any) -> Any:
    """TOML has no null, so a list with one is kept as text."""
    return repr(raw) if isinstance(raw, (list, dict)) and "None" in repr(raw) else raw


def _centre(item: Record) -> list[int]:
    x, y = (float(item.get(key, 0)) for key in ("pos_x", "pos_y"))
    width, height = (float(item.get(key, 100)) for key in ("width", "height"))
    return [round(_SCALE * (x + width / 2)), round(_SCALE * (y + height / 2))]


class _Reader:
    def __init__(self, model: Record, folder: Path | None) -> None:
        records = model["blocks"]
        if len(records) > limits.BLOCKS:
            raise DiagramError(f"the diagram has over {limits.BLOCKS:,} blocks")
        self.blocks = [b for b in records if b["block_type"] not in ("CONNECTOR", "MAIN")]
        until = float(model.get("simulation_time") or _DEFAULT_UNTIL)
        diagram = self.diagram = Diagram(run={"until": until})
        diagram.folder = folder
        diagram.layout = {"positions": {}, "flipped": [], "notes": self._notes(model)}
        self.assembly = Assembly(diagram, self._port_names())
        translator = Translator(diagram)
        for key, block in enumerate(self.blocks):
            self._add(key, block, translator)
        diagram.description = "\n".join(translator.remarks)
        self._wire(records, model["wires"])
        for key, block in enumerate(self.blocks):
            if block["block_type"] in ("INPORT", "OUTPORT"):
                self._add_ports(key, block)
            elif block["block_type"] in ("STATE", "STATE_S"):
                self._read_states(key, block)

    def _notes(self, model: Record) -> list[Record]:
        notes = [(str(label["text"]), label) for label in model.get("labels") or ()]
        for block in model["blocks"]:
            if block["block_type"] == "MAIN":
                script = str(_settings(block).get("file name", "")).removeprefix("=")
                notes.append((f"bdsim's main script: {script or 'none'}", block))
        return [{"text": text, "at": _centre(item)} for text, item in notes]

    def _port_names(self) -> list[str]:
        sides = {"INPORT": ("in", "outputs"), "OUTPORT": ("out", "inputs")}
        found = [(sides[b["block_type"]], b) for b in self.blocks if b["block_type"] in sides]
        if len(found) > len({side for side, _ in found}):
            raise DiagramError("a subsystem may have one INPORT and one OUTPORT, but this has more")
        return [name for (stem, side), b in found for name in numbered(stem, len(b[side]))]

    def _add(self, key: int, block: Record, translator: Translator) -> None:
        kind = str(block["block_type"])
        title, nin, nout = (
            str(block.get("title") or kind),
            *map(len, (block["inputs"], block["outputs"])),
        )
        name = self.assembly.add(
            key, title, *translator.translate(kind, title, _settings(block), nin, nout), nin, nout
        )
        self.diagram.layout["positions"][name] = _centre(block)
        if block.get("flipped"):
            self.diagram.layout["flipped"].append(name)

    def _wire(self, records: list[Record], wires: list[Record]) -> None:
        outputs = {
            socket["id"]: (key, port)
            for key, block in enumerate(self.blocks)
            for port, socket in enumerate(sorted(block["outputs"], key=lambda s: s["index"]))
        }
        feeds: dict[Any, list[Any]] = {}
        for wire in wires:
            start, end = wire["start_socket"], wire["end_socket"]
            start, end = (end, start) if end in outputs else (start, end)
            feeds.setdefault(end, []).append(start)
        for block in records:
            if block["block_type"] == "CONNECTOR":
                feeds[block["outputs"][0]["id"]] = [block["inputs"][0]["id"]]
        for key, block in enumerate(self.blocks):
            for port, socket in enumerate(sorted(block["inputs"], key=lambda s: s["index"])):
                for start in _origins(socket["id"], feeds, outputs):
                    source = self.assembly.source(*outputs[start])
                    self.diagram.connect(source, self.assembly.target(key, port))
                    if block["block_type"] == "SWITCH" and port == 2:
                        self._type_switch(key, self.blocks[outputs[start][0]])

    def _type_switch(self, key: int, control: Record) -> None:
        """bdsim compares an integer control with 0 for equality, and a float one for size."""
        if plain(_settings(self.blocks[key]).get("threshold")) is None and _is_whole(control):
            self.assembly.change(key, logical=True)

    def _add_ports(self, key: int, block: Record) -> None:
        entering, name = block["block_type"] == "INPORT", self.assembly.names[key]
        ports = numbered(
            "in" if entering else "out", len(block["outputs" if entering else "inputs"])
        )
        positions = self.diagram.layout["positions"]
        x, y = positions[name]
        for index, port in enumerate(ports):
            self.diagram.add(port, BlockSpec("Input" if entering else "Output", {"index": index}))
            self.diagram.connect(*(port, f"{name}.{port}")[:: 1 if entering else -1])
            row = math.floor(60 * (index - (len(ports) - 1) / 2))
            positions[port] = [x - 130 if entering else x + 130, y + row]

    def _read_states(self, key: int, block: Record) -> None:
        base = Continuous if block["block_type"] == "STATE" else Clocked
        clock = _settings(block).get("clock")
        owners = {
            other.get("title"): place
            for place, other in enumerate(self.blocks)
            if issubclass(TYPES.get(other["block_type"], object), base)
            and _settings(other).get("clock") == clock
        }
        chosen = plain(_settings(block).get("blocks")) or list(owners)
        titles = [chosen] if isinstance(chosen, str) else chosen
        if not titles or not all(title in owners for title in titles):
            message = f"it reads the states of {titles}, but those with a state are {list(owners)}"
            raise DiagramError(Problem(message, self.assembly.names[key]))
        self.assembly.change(key, nin=len(titles))
        self.assembly.read_states(key, [owners[title] for title in titles])


def _origins(socket: Any, feeds: dict[Any, list[Any]], outputs: dict[Any, Any]) -> list[Any]:
    """The outputs that reach a socket, through any connectors."""
    found, seen, waiting = [], set(), [socket]
    while waiting:
        end = waiting.pop()
        if end in outputs:
            found.append(end)
        elif end not in seen:
            seen.add(end)
            waiting += feeds.get(end, ())
    return list(dict.fromkeys(found))


def _is_whole(block: Record) -> bool:
    """Whether a block plainly gives Python's integers or truth values."""
    given = {key: plain(raw) for key, raw in _settings(block).items()}
    match block["block_type"]:
        case "STEP":
            levels = [given.get("off", 0), given.get("on", 1)]
        case "CONSTANT":
            levels = [given.get("value")]
        case "PIECEWISE" if isinstance(given.get("seq"), (list, tuple)):
            levels = [pair[1] for pair in given["seq"]]
        case "WAVEFORM" if given.get("wave", "square") == "square" and "min" not in given:
            levels = [given.get("amplitude", 1), given.get("offset", 0)]
        case "FUNCTION":
            try:
                return _gives_whole(getattr(parsed(str(given.get("func"))), "body", None))
            except Unreadable:
                return False
        case _:
            return False
    return all(isinstance(level, int) for level in levels)


def _gives_whole(node: Any) -> bool:
    match node:
        case ast.Compare() | ast.Constant(value=int()) | ast.UnaryOp(op=ast.Not()):
            return True
        case ast.UnaryOp():
            return _gives_whole(node.operand)
        case ast.IfExp():
            return _gives_whole(node.body) and _gives_whole(node.orelse)
        case ast.BoolOp():
            return all(map(_gives_whole, node.values))
    return False
