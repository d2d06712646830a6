"""bdsim's standard blocks written again, with its names and meanings, so that they compile."""

from xhat.bdsim_bridge.standard import arrays, dynamics, functions, sampled, sinks, sources
from xhat.model.block import Block

TYPES: dict[str, type[Block]] = {
    name: cls
    for module in (arrays, dynamics, functions, sampled, sinks, sources)
    for name, cls in vars(module).items()
    if name.isupper() and isinstance(cls, type) and issubclass(cls, Block)
}
