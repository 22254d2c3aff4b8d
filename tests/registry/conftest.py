import sys

import pytest

from hyal._registry import names


@pytest.fixture(autouse=True)
def own_registry(monkeypatch):
    """What a test registers, or adds to the import path, ends with it."""
    catalog = {kind: dict(entries) for kind, entries in names._catalog().items()}
    monkeypatch.setattr(names, "_catalog", lambda: catalog)
    monkeypatch.setattr(sys, "path", list(sys.path))
