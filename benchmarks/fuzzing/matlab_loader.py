"""MATLAB files are parsed in a new Python, whose start would leave the fuzzer few cases."""

import faulthandler
import os
import signal
import sys
import traceback
import warnings
from subprocess import DEVNULL, CompletedProcess
from tempfile import TemporaryFile
from types import SimpleNamespace

import h5py  # noqa: F401  (so that no child has to import it)
import scipy.io  # noqa: F401

from cofire_converters.matlab import files, loader


def fork_instead_of_starting():
    files.subprocess = SimpleNamespace(run=_run_loader, DEVNULL=DEVNULL)


def _run_loader(command, **_):
    patience = signal.getitimer(signal.ITIMER_PROF)[0]
    with TemporaryFile("w+") as output, TemporaryFile("w+") as errors:
        if not (child := os.fork()):
            sys.stdout, sys.stderr, status = output, errors, 1
            try:
                faulthandler.unregister(signal.SIGPROF)
                signal.setitimer(signal.ITIMER_PROF, patience)
                warnings.simplefilter("ignore")
                loader._main(*command[command.index(str(files._LOADER)) + 1 :])
                status = 0
            except Exception:
                traceback.print_exc()
            finally:
                output.flush(), errors.flush()
                os._exit(status)
        status = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
        if status == -signal.SIGPROF:  # a hang, which must not pass for a refusal
            signal.raise_signal(signal.SIGPROF)
        output.seek(0), errors.seek(0)
        return CompletedProcess(command, status, output.buffer.read(), errors.buffer.read())
