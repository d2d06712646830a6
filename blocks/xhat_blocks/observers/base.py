"""How every observer is pointed at a model."""

import xhat
from xhat import Array, Block, param
from xhat_blocks.design.signals import input_sizes_param, sized_model


class ObserverBase(Block, category="Observers"):
    """y holds the outputs of `model` that are `measured`, and u all its inputs."""

    model: Block = param(doc='any block or subsystem, or "@name" for one in the diagram')
    measured: tuple[str, ...] = param((), doc="the model's outputs that y holds; left out: all")
    x0: Array = param(0.0, doc="its own first guess of the state")
    input_sizes: tuple[int, ...] = input_sizes_param()

    @property
    def inputs(self) -> tuple[str, ...]:
        return ("y", "u") if self.model.inputs else ("y",)

    def _functions(self) -> xhat.Model:
        return sized_model(self.model, self.input_sizes)

    def _check_input_size(self, given: int, size: int) -> None:
        if given != size:
            raise ValueError(
                f"u must have {size} elements, the model's inputs {', '.join(self.model.inputs)} "
                "as one vector; `input_sizes` gives other sizes"
            )
