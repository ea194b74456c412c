import gc
import importlib.util
import os
import signal
import sys
from pathlib import Path

import pytest

# Nothing here gains from its threads, and idle ones spin on cores that other tests need.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


def pytest_configure():
    # A shell's background jobs start with Ctrl-C ignored, and some tests press it.
    signal.signal(signal.SIGINT, signal.default_int_handler)


def pytest_collection_finish():
    # Or else each full garbage collection goes through all the libraries that the tests import.
    gc.freeze()


@pytest.fixture(scope="session")
def data_dir():
    """The folder of outside data: tntp/, gmns/, omx/ and referee.py."""
    folder = os.environ.get("TAPFLOW_DATA")
    if not folder:
        pytest.skip("needs outside data: set TAPFLOW_DATA to the folder that holds tntp/")
    assert Path(folder).is_dir(), f"TAPFLOW_DATA={folder} is not a folder"
    return Path(folder)


@pytest.fixture(scope="session")
def referee(data_dir):
    """The independent judge of link flows that comes with the outside data."""
    spec = importlib.util.spec_from_file_location("referee", data_dir / "referee.py")
    module = sys.modules["referee"] = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module
