"""Makes a signal that ends a command unwind it, so that its unfinished files are removed."""

from __future__ import annotations

import math
import signal
import sys
import time
from types import FrameType

#: Schedulers of jobs send the later ones when time is up. No system has them all.
_ENDING = (
    *("SIGINT", "SIGTERM", "SIGHUP", "SIGQUIT", "SIGBREAK"),
    *("SIGXCPU", "SIGALRM", "SIGVTALRM", "SIGUSR1", "SIGUSR2"),
)
#: A closing terminal sends several, so for this long no further one breaks into the unwinding.
_QUIET_SECONDS = 5


def unwind_on_signals() -> None:
    """Those that are ignored, as under `nohup`, or that have a handler, stay as they are."""
    last = -math.inf

    def unwind(number: int, _: FrameType | None) -> None:
        nonlocal last
        if time.monotonic() - last > _QUIET_SECONDS:
            last = time.monotonic()
            if number == signal.SIGINT:
                raise KeyboardInterrupt
            sys.exit(128 + number)

    for number in (getattr(signal, name) for name in _ENDING if hasattr(signal, name)):
        if signal.getsignal(number) in (signal.SIG_DFL, signal.default_int_handler):
            signal.signal(number, unwind)
