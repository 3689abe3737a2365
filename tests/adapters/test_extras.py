import importlib
import sys

import pytest


@pytest.mark.parametrize(
    ("extra", "library"), [("scipy", "scipy.optimize"), ("optuna", "optuna"), ("gest", "gest_api")]
)
def test_a_missing_library_gives_the_install_command(extra, library, monkeypatch):
    adapter = f"oemde_client.adapters.{extra}"
    monkeypatch.delitem(sys.modules, adapter, raising=False)
    monkeypatch.setitem(sys.modules, library, None)
    with pytest.raises(ModuleNotFoundError, match=f'pip install "{extra}'):
        importlib.import_module(adapter)
