"""Run a function in another Python, which is kept for the next.

Once JAX has started its threads, a fork can deadlock, and its settings are global. So no test starts it in the process
that runs the other tests.
"""

import atexit
import functools
import importlib.util
import os
import pickle
import subprocess
import sys
import traceback

import pytest

IS_APART = bool(os.environ.get("MMSTREAM_TEST_APART"))
"""Whether this is the other Python. Only there does a test file need to import JAX."""


def apart(*needs, group=""):
    """Decorate a function at the top level of its file. It is skipped without the packages that it ``needs``.

    Functions of one ``group`` share a Python.
    """

    def decorate(function):
        if IS_APART:
            return function

        @functools.wraps(function)
        def call(*args, **kwargs):
            if missing := [name for name in needs if not importlib.util.find_spec(name)]:
                pytest.skip(f"needs {', '.join(missing)}")
            child = _child(group)
            pickle.dump((function.__code__.co_filename, function.__name__, args, kwargs), child.stdin)
            child.stdin.flush()
            failure, result = pickle.load(child.stdout)
            if failure:
                pytest.fail(failure, pytrace=False)
            return result

        return call

    return decorate


@functools.cache
def _child(group):
    # Compiling takes far longer than running these small models.
    settings = {"MMSTREAM_TEST_APART": "1", "JAX_DISABLE_MOST_OPTIMIZATIONS": "1", "JAX_PLATFORMS": "cpu"}
    child = subprocess.Popen(
        [sys.executable, __file__], stdin=subprocess.PIPE, stdout=subprocess.PIPE, env=os.environ | settings
    )
    atexit.register(lambda: (child.kill(), child.communicate()))
    return child


def _module(path):
    spec = importlib.util.spec_from_file_location("apart_tests", path)
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


def _serve():
    replies, module_at = os.fdopen(os.dup(1), "wb"), functools.cache(_module)
    os.dup2(2, 1)
    while sys.stdin.buffer.peek(1):
        path, name, args, kwargs = pickle.load(sys.stdin.buffer)
        try:
            reply = pickle.dumps((None, getattr(module_at(path), name)(*args, **kwargs)))
        except (Exception, pytest.fail.Exception):
            reply = pickle.dumps((traceback.format_exc(), None))
        replies.write(reply)
        replies.flush()


if __name__ == "__main__":
    _serve()
