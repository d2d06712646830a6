"""A block-diagram simulator for estimators and controllers that must survive real sensors.

These names are the whole public API. Each loads on first use.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

_HOMES = {
    "bdsim_bridge.exporting": "to_bdsim",
    "bdsim_bridge.importing": "from_bdsim",
    "cache": "cached",
    "cli.support": "add_diagram_arguments open_diagram progress_bar",
    "compiler.checking": "Report check",
    "compiler.models": "Model",
    "compiler.subsystem": "EnabledSubsystem Input Output Subsystem",
    "engine.result": "Event Result",
    "engine.simulation": "Simulation simulate",
    "errors": "DiagramError Interrupted Problem RunWarning SimulationError XhatError",
    "feedback": "on_progress progress",
    "files.plots": "Plot",
    "files.reading": "load loads",
    "files.tables": "read_table",
    "files.writing": "dumps save",
    "model.addressing": "replace",
    "model.block": "Block SampledBlock describe",
    "model.diagram": "Diagram Wire",
    "model.formula": "Formula",
    "model.hooks": "View derived edges feedthrough icon jump untraced validator view",
    "model.parameters": "Array Parameter param",
    "model.registry": "block_type block_types ready_diagrams register register_file",
    "model.settings": "RunSettings",
    "model.spec": "BlockSpec",
    "symbolic.effects": "jacobian normal stop uniform warn",
    "symbolic.past": "delayed delayed_integral previous rising",
    "symbolic.table": "Table",
}
_HOME_OF = {name: home for home, names in _HOMES.items() for name in names.split()}

__all__ = sorted(_HOME_OF)

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        if name == "__version__":
            return import_module("importlib.metadata").version("xhat")
        if name not in _HOME_OF:
            raise AttributeError(f'xhat has no "{name}"')
        value = globals()[name] = getattr(import_module(f"xhat.{_HOME_OF[name]}"), name)
        return value


def __dir__() -> list[str]:
    return __all__
