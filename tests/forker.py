"""Runs commands in forks of one warm process, which spares each its second of start-up.

A line of input is the JSON of the arguments, the folder, the environment and two files for the
output. The answer is the exit status.
"""

import contextlib
import gc
import json
import os
import signal
import sys
import traceback

import h5py  # noqa: F401
import matplotlib.figure  # noqa: F401
import scipy.interpolate  # noqa: F401
import scipy.optimize  # noqa: F401

from coagsurvey import solve
from coagsurvey.cli import main
from coagsurvey.parsing.units import conversion


def run(arguments, folder, environment, files):
    signal.alarm(280)
    os.chdir(folder)
    os.environ.clear()
    os.environ.update(environment)
    for stream, path in enumerate([os.devnull, *files]):
        os.dup2(os.open(path, os.O_RDWR | os.O_CREAT), stream)
    sys.argv, status = ["coagsurvey", *arguments], 1
    try:
        main()
    except SystemExit as leaving:
        status = leaving.code
    except BaseException:
        traceback.print_exc()
    with contextlib.suppress(OSError):
        sys.stdout.flush()
    os._exit(status or 0)


if __name__ == "__main__":
    solve(mu=0, nu=0, decades=1)
    conversion("nm")
    gc.freeze()
    for line in sys.stdin:
        child = os.fork() or run(*json.loads(line))
        print(os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]), flush=True)
