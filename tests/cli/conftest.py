import pytest


@pytest.fixture(autouse=True)
def _without_the_notice_of_compiling(monkeypatch):
    """It would appear in the output of whichever test first needs a function that is not yet cached."""
    monkeypatch.setattr("htp_numba._cli.command._say_once", lambda: lambda _: None)
