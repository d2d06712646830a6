"""How the kernel is put together."""

import ast
import subprocess
import sys
from pathlib import Path

import xhat
from xhat.engine import kernel
from xhat.engine.kernel.engine import Engine
from xhat.engine.kernel.records import is_record

PARTS = {name: kind for name, kind in Engine.declared.items() if is_record(kind)}
# What a file changes in a part that another file declares.
SHARED = {
    "modes": {"Watch", "Sliding"},
    "field": {"Watch.old"},
    "solvers": {"Stepper.x1", "Dense.poly", "Factors.age", "Factors.norm"},
}


def changed_fields(function):
    """Each field of a part that a function assigns to, also through a local name."""
    names = {
        arg.arg: ["e", "active"]
        for arg in function.args.args
        if ast.unparse(arg.annotation) == "Watch"
    }

    def path(node):
        if isinstance(node, ast.Subscript):
            return path(node.value)
        if isinstance(node, ast.Attribute):
            return [*path(node.value), node.attr]
        return names.get(node.id, [node.id]) if isinstance(node, ast.Name) else ["?"]

    for node in ast.walk(function):
        if isinstance(node, ast.Assign):
            sides = (getattr(side, "elts", [side]) for side in (node.targets[0], node.value))
            for target, value in zip(*sides, strict=False):
                if isinstance(target, ast.Name) and isinstance(value, ast.Attribute):
                    names[target.id] = path(value)
    for node in ast.walk(function):
        if isinstance(node, (ast.Attribute, ast.Subscript)) and isinstance(node.ctx, ast.Store):
            match path(node):
                case ["e", part, field, *_]:
                    yield PARTS[part], field


def test_a_part_is_changed_by_the_file_that_declares_it():
    own, foreign = 0, set()
    for file in Path(kernel.__file__).parent.rglob("*.py"):
        shared = SHARED.get(file.stem) or SHARED.get(file.parent.name, set())
        for function in ast.parse(file.read_text()).body:
            for part, field in changed_fields(function) if hasattr(function, "args") else ():
                name = part.__name__
                if part.__module__.endswith(f".{file.stem}"):
                    own += 1
                elif not {name, f"{name}.{field}"} & shared:
                    foreign.add(f"{file.name} changes {name}.{field}")
    assert own > 100
    assert not foreign


def test_compiled_diagrams_find_the_service_in_the_first_field():
    assert Engine.service.offset == 0


def test_a_run_imports_no_numba():
    xhat.simulate(xhat.load("bouncing-ball"))  # it prepares the solver, if need be
    script = "import sys, xhat; xhat.simulate(xhat.load('bouncing-ball')); assert 'numba' not in sys.modules"
    subprocess.run([sys.executable, "-c", script], check=True)
