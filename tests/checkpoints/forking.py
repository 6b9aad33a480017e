"""Run a function in a child process that has everything imported already."""

import os
import signal
import traceback
import warnings


def start(function):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about other tests' idle threads
        child = os.fork()
    if child:
        return child
    status = 1
    try:
        signal.signal(signal.SIGINT, signal.default_int_handler)
        signal.signal(signal.SIGTERM, signal.SIG_DFL)
        signal.signal(signal.SIGALRM, signal.SIG_DFL)
        signal.alarm(120)
        function()
        status = 0
    except KeyboardInterrupt:
        status = 130
    except BaseException:
        traceback.print_exc()
    finally:
        os._exit(status)


def wait(child):
    """Return the exit status, which is minus the signal's number if one ended the child."""
    return os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])


def in_child(function):
    return wait(start(function))
