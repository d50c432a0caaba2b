import pytest

from lyaforest.core import compiled


@pytest.fixture
def both(monkeypatch):
    """Does some work with the compiled loops, and then without."""
    if compiled.loops is None:
        pytest.skip("the loops are not compiled")

    def twice(work):
        fast = work()
        with monkeypatch.context() as patch:
            patch.setattr(compiled, "loops", None)
            slow = work()
        kept = ["power", "noise_power", "normalization", "covariance", "window"]
        return (fast[kept], slow[kept]) if hasattr(fast, "colnames") else (fast, slow)

    return twice
