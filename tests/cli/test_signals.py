"""A command that is ended from outside, or that loses its terminal."""

import os
import pty
import signal
import subprocess
import sys

import pytest

from nearhash._cli import signals
from records import text

NAMES = ["SIGINT", "SIGTERM", "SIGHUP", "SIGQUIT", "SIGXCPU", "SIGUSR1"]


def under_way(folder, number, action, **streams):
    """A `dedup` that has begun its files, and waits for more input."""
    process = subprocess.Popen(
        [sys.executable, "-m", "nearhash", "dedup", "-", "-o", folder / "out", "--progress"],
        stdin=subprocess.PIPE,
        env=os.environ | {"TMPDIR": str(folder)},
        preexec_fn=lambda: signal.signal(number, action),
        **streams,
    )
    # The pipe takes this much only once the command is well under way.
    process.stdin.write(f"{text(0)}\n".encode() * 30_000)
    assert len(list(folder.iterdir())) == 2
    return process


@pytest.mark.parametrize("name", NAMES)
def test_a_signal_leaves_no_files(tmp_path, name):
    number = getattr(signal, name)
    with under_way(tmp_path, number, signal.SIG_DFL, stderr=subprocess.PIPE) as process:
        process.send_signal(number)
        assert b"Traceback" not in process.communicate()[1]
    assert process.returncode == 128 + number
    assert list(tmp_path.iterdir()) == []


@pytest.mark.parametrize("action", [signal.SIG_DFL, signal.SIG_IGN], ids=["plain", "nohup"])
def test_a_terminal_that_closes(tmp_path, action):
    window, terminal = pty.openpty()
    with under_way(tmp_path, signal.SIGHUP, action, stdout=terminal, stderr=terminal) as process:
        os.close(terminal), os.close(window)
        process.send_signal(signal.SIGHUP)
        process.communicate()
    if action == signal.SIG_DFL:
        assert (process.returncode, list(tmp_path.iterdir())) == (128 + signal.SIGHUP, [])
    else:
        assert [it.read_text() for it in tmp_path.iterdir()] == [f"{text(0)}\n"]


def test_a_second_signal_does_not_break_into_the_unwinding(monkeypatch):
    handlers = {}
    monkeypatch.setattr(signal, "signal", handlers.__setitem__)
    monkeypatch.setattr(signal, "getsignal", lambda _: signal.SIG_DFL)
    signals.unwind_on_signals()
    with pytest.raises(SystemExit):
        handlers[signal.SIGHUP](signal.SIGHUP, None)
    handlers[signal.SIGTERM](signal.SIGTERM, None)
    monkeypatch.setattr(signals, "_QUIET_SECONDS", -1)
    with pytest.raises(KeyboardInterrupt):
        handlers[signal.SIGINT](signal.SIGINT, None)
