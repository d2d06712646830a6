import os

os.environ.setdefault("QT_QPA_PLATFORM", "offscreen")
os.environ.setdefault("MPLBACKEND", "Agg")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")

try:
    import PySide6.QtWidgets  # noqa: F401
except ImportError:  # a system library is missing, so the editor's tests are skipped
    pass
else:
    pytest_plugins = ["pytestqt.plugin"]


@pytest.fixture(autouse=True)
def _forget_registered_blocks(monkeypatch):
    from xhat.model import registry

    monkeypatch.setattr(registry, "_registered", dict(registry.registered()))
