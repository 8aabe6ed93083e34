import pytest


@pytest.fixture(scope="session", autouse=True)
def compiled_solver():
    """These tests fit nothing, so they do not wait for the solver to be compiled."""
