"""A filter's options, as they are typed into the editor's form."""

import numpy as np

import xhat_blocks as b
from support import Pendulum, diagram


def test_the_model_comes_first_and_infinities_and_lists_are_typed(editor):
    user = editor(diagram(filter=b.ExtendedKalmanFilter(model=Pendulum())))
    user.click("filter")
    assert next(iter(user.w.inspector.fields)) == "model"
    for field, text in {"lower": "[0, -inf]", "wrap": "=2*pi", "varying": "R"}.items():
        user.type(field, text)
    block = user.diagram["filter"]
    assert (block.lower.tolist(), block.wrap) == ([0, -np.inf], 2 * np.pi)
    assert block.inputs == ("y", "u", "R")
