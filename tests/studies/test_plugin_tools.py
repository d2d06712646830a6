import numpy as np
import pytest
from scipy import special

import xhat
from xhat.cli.main import main
from xhat.testing import check_block


class Root(xhat.Block):
    """The root of a difference."""

    inputs = ("big", "small")

    def output(self, t, x, big, small):
        if big < small:
            raise ValueError("big is too small")
        return np.sqrt(big - small)


class Shifty(xhat.Block):
    """It changes its shape."""

    def output(self, t, x):
        return np.ones(2 if special.j0(t) > 0.95 else 3)


def test_every_failure_of_a_block_is_an_assertion_with_its_name():
    check_block(Root(), {"big": 5})
    for block, inputs, words in (
        (Root(), {"small": 5}, "Root: big is too small"),
        (Root(), {"smal": 5}, "Root: its inputs are"),
        (Root(), 5, "Root: it needs a list"),
        (Shifty(), None, "Shifty: it gave a vector of"),
    ):
        with pytest.raises(AssertionError, match=words):
            check_block(block, inputs)
    with pytest.raises(TypeError, match=r"write Root\(\)"):
        check_block(Root)


@pytest.mark.parametrize("name", ["matplotlib", "xhat-blocks", "json"])
def test_a_new_plugin_hides_no_installed_package(name, tmp_path, capsys):
    assert main(["new-plugin", str(tmp_path / name)]) == 2
    assert "is taken" in capsys.readouterr().err
    assert not list(tmp_path.iterdir())
