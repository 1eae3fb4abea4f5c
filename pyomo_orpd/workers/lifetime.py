"""Keep a child process from outliving the process that started it."""

import ctypes
import signal
import sys

_PR_SET_PDEATHSIG = 1  # from <linux/prctl.h>


def end_with_parent() -> None:
    """On Linux, have the kernel kill this process when the thread that started it ends.

    That works however the parent ends, and also during a compiled call that holds Python's lock.
    The caller must find out by other means whether the parent has ended already.
    """
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, ctypes.c_ulong(signal.SIGKILL))
