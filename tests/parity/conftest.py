import os

import pytest

from tests.gpu import device as under_test


@pytest.fixture(scope="session")
def device():
    """The CPU, unless MMKMAX_TEST_DEVICE names another. Then run only this folder's tests."""
    if under_test.VARIABLE not in os.environ:
        return "cpu"
    under_test.install()
    return under_test.NAME
