"""Ctrl-C gets out, whatever swallows it on the way."""

import signal
import subprocess
import sys
import time
from contextlib import suppress

import casadi as ca
import pytest

import ocp
from ocp.direct import ipopt
from ocp.direct.program import Failure
from ocp.interrupts import interruptible
from tests.support import fishery


@pytest.fixture(autouse=True)
def usual_handler():
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    assert signal.signal(signal.SIGINT, previous) is signal.default_int_handler


def swallow_ctrl_c():
    with suppress(KeyboardInterrupt):
        signal.raise_signal(signal.SIGINT)


def test_a_swallowed_interrupt_is_raised_again_inside_the_block():
    finished = False
    with pytest.raises(KeyboardInterrupt), interruptible():
        swallow_ctrl_c()
        for _ in range(6000):
            time.sleep(0.01)
        finished = True
    assert not finished


def test_cleaning_up_is_not_cut_short_and_the_next_block_starts_afresh():
    steps = []
    with pytest.raises(KeyboardInterrupt), interruptible():
        try:
            signal.raise_signal(signal.SIGINT)
        finally:
            time.sleep(0.1)
            steps.append("cleaned")
    with interruptible():
        time.sleep(0.1)
        steps.append("next")
    assert steps == ["cleaned", "next"]


def test_an_interrupt_that_python_discards_leaves_no_traceback(monkeypatch):
    class Pressing:
        def __del__(self):
            signal.raise_signal(signal.SIGINT)

    reported = []
    monkeypatch.setattr(sys, "unraisablehook", reported.append)
    with pytest.raises(KeyboardInterrupt), interruptible():
        Pressing()
    assert (reported, sys.unraisablehook) == ([], reported.append)


def test_a_program_s_own_handler_still_decides():
    heard = []
    previous = signal.signal(signal.SIGINT, lambda *_: heard.append(True))
    with interruptible():
        signal.raise_signal(signal.SIGINT)
    signal.signal(signal.SIGINT, previous)
    assert heard == [True]


@pytest.mark.parametrize("backend", ["casadi", "pyomo"])
def test_ctrl_c_inside_casadi_s_ipopt_starts_no_fallback(backend, monkeypatch):
    """CasADi prints IPOPT's log through Python, and discards what that raises."""
    starts = []

    def write(text):
        if "Total number of variables" in text:
            starts.append(text)
            signal.raise_signal(signal.SIGINT)

    monkeypatch.setattr(sys.stdout, "write", write)
    with pytest.raises(KeyboardInterrupt):
        ocp.solve(fishery(), backend=backend, log=True)
    assert len(starts) == 1


@pytest.mark.parametrize("backend", ["casadi", "pyomo"])
def test_ctrl_c_in_a_callback_of_cyipopt_ends_the_command(run, backend, monkeypatch):
    evaluate, calls = ipopt._nonzeros, []

    def pressed_on_the_way(*arguments):
        calls.append(True)
        if len(calls) == 20:
            swallow_ctrl_c()
            print("A library's complaint")
        return evaluate(*arguments)

    monkeypatch.setattr(ipopt, "_nonzeros", pressed_on_the_way)
    result = run("solve", "gordon-schaefer", "--backend", backend, "--solver", "cyipopt")
    assert result.status == 130
    assert "complaint" not in result.out
    assert "cut short by Ctrl-C" in result.err


@pytest.mark.parametrize("callback", ["jacobianstructure", "hessianstructure", "hessian"])
def test_cyipopt_s_callbacks_finish_so_that_ipopt_reads_no_unset_memory(callback, monkeypatch):
    calls, finished = [], []

    class Pressed(ipopt._Callbacks):
        def __init__(self, program):
            super().__init__(program)
            answer = getattr(self, callback)

            def pressed(*arguments):
                calls.append(True)
                if len(calls) == 2:
                    signal.raise_signal(signal.SIGINT)
                finished.append(True)
                return answer(*arguments)

            setattr(self, callback, pressed)

    monkeypatch.setattr(ipopt, "_Callbacks", Pressed)
    with pytest.raises(KeyboardInterrupt):
        ocp.solve(fishery(), solver="cyipopt")
    assert len(finished) == len(calls) == 2


def test_ctrl_c_in_an_integrator_is_not_taken_for_its_failure(monkeypatch):
    def like_casadi(*_):
        swallow_ctrl_c()
        raise RuntimeError("the right-hand side routine failed")

    monkeypatch.setattr(ca, "integrator", like_casadi)
    with pytest.raises(KeyboardInterrupt):
        ocp.solve(fishery())


@pytest.mark.parametrize("status", ["NonIpopt_Exception_Thrown", -101])
def test_a_fault_inside_ipopt_is_not_taken_for_ctrl_c(status):
    assert ipopt._failure(status) is Failure.INTERNAL


@pytest.mark.skipif(sys.platform == "win32", reason="needs a pipe that a signal wakes")
def test_the_command_ends_although_a_native_call_never_returns():
    script = (
        "import hashlib, signal, threading, ocp, ocp.cli\n"
        "signal.signal(signal.SIGINT, signal.default_int_handler)\n"
        "def busy():\n"
        "    threading.Timer(0.2, signal.raise_signal, [signal.SIGINT]).start()\n"
        "    hashlib.pbkdf2_hmac('sha512', b'', b'', 2**31 - 1)\n"
        "ocp.list_formulations = busy\n"
        "ocp.cli.main()"
    )
    done = subprocess.run([sys.executable, "-c", script, "list"], capture_output=True, timeout=120)
    assert (done.returncode, done.stderr) == (130, b"")
