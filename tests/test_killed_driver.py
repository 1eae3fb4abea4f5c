"""No process goes on working after the process that started it has been killed."""

import os
import select
import signal
import subprocess
import sys

import pytest

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="asks the kernel of Linux")

HANG = 20  # seconds after which a child that has not ended never will

# The child reports its process id, and then stays in a compiled call that holds Python's lock.
BUSY = "import ctypes, os; os.write(2, b'%d\\n' % os.getpid()); ctypes.PyDLL(None).sleep(600)"

LARGE_SOLVE = f"""
import os
import pyomo_orpd as orpd
from pyomo_orpd.problems import optimising, options

os.environ["OMP_NUM_THREADS"], options.SETTINGS = "2", options.Settings(large_grid=0)
optimising._bound = lambda attempt, deadline: exec({BUSY!r})
orpd.solve("case9", solver="clarabel")
"""

STUDY = f"""
import pyomo_orpd as orpd

class BusyOnArrival:
    def __reduce__(self):
        return exec, ({BUSY!r},)

    def __deepcopy__(self, memo):
        return self

case = orpd.read_case("case9")
case.data["system"]["extra"] = BusyOnArrival()
orpd.study(case, loads=[1], workers=1)
"""


@pytest.mark.slow
@pytest.mark.parametrize("ending", ["SIGTERM", pytest.param("SIGKILL", marks=pytest.mark.slow)])
@pytest.mark.parametrize("script", [LARGE_SOLVE, STUDY], ids=["fork", "worker"])
def test_a_busy_child_ends_with_its_driver(script, ending):
    with subprocess.Popen([sys.executable, "-c", script], stderr=subprocess.PIPE) as driver:
        child = int(driver.stderr.readline())
        driver.send_signal(signal.Signals[ending])
        # The child shares this pipe, which therefore ends only when both processes have ended.
        has_ended = select.select([driver.stderr], [], [], HANG)[0]
        if not has_ended:
            os.kill(child, signal.SIGKILL)
        assert has_ended and driver.stderr.read() == b""
