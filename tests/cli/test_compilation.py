from importlib.machinery import EXTENSION_SUFFIXES

from palpatine.config.installation import is_compiled
from palpatine.proxy.wire import scanner
from tests.support import ROOT, palpatine


def test_serve_and_doctor_are_silent_exactly_when_it_is_compiled(gateway, serve):
    assert is_compiled() == scanner.__file__.endswith(tuple(EXTENSION_SUFFIXES))
    for said in serve(gateway).log, palpatine("doctor", "--upstream", gateway.address, "--wait", 0):
        assert ("not compiled" not in said) == is_compiled()


def test_uncompiled_they_say_how_to_mend_it(gateway, serve, monkeypatch):
    monkeypatch.setenv("PYTHONPATH", str(ROOT / "lab" / "uncompiled"))
    for said in serve(gateway).log, palpatine("doctor", "--upstream", gateway.address, "--wait", 0):
        assert "Palpatine is not compiled" in said
        assert "install a C compiler" in said
