"""The command line. `docs/reference/command-line.md` is its manual."""

from __future__ import annotations

import sys
from typing import NoReturn

import click

from .. import _core
from .._datasets.arguments import UsageError
from .._errors import NearhashError
from . import dedup, link, maintenance, reading, showing, signals, terminal, writing

#: While Python reads or writes in another thread, the core waits so many seconds for the GIL.
_SWITCH_INTERVAL = 2e-4


@click.group(
    commands=[
        dedup.dedup,
        link.link,
        writing.add,
        writing.remove,
        reading.search,
        showing.show,
        reading.pairs,
        reading.info,
        maintenance.check,
        maintenance.backup,
        maintenance.export,
    ],
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
@click.version_option(_core.VERSION)
def nearhash() -> None:
    """Find near-duplicates in files, and keep an index of them on disk."""


def main() -> NoReturn:
    """Exits with 1 on a failure, 2 on bad usage and 130 on Ctrl-C, never with a traceback."""
    signals.unwind_on_signals()
    interval = sys.getswitchinterval()
    sys.setswitchinterval(_SWITCH_INTERVAL)
    try:
        with terminal.warnings_as_notices():
            status = nearhash.main(prog_name="nearhash", standalone_mode=False)
        sys.stdout.flush()
    except click.exceptions.NoArgsIsHelpError as error:
        error.show()
        status = error.exit_code
    except UsageError as error:
        command = " ".join(["nearhash", *sys.argv[1:2]])
        status = _fail(f"{error}. See `{command} --help`.", 2)
    except click.UsageError as error:
        command = error.ctx.command_path if error.ctx else "nearhash"
        status = _fail(f"{error.format_message()} See `{command} --help`.", 2)
    except (click.Abort, KeyboardInterrupt):
        status = _fail("interrupted", 130)
    except BrokenPipeError:
        status = 1
    except OSError as error:
        cause = error.strerror or str(error)
        status = _fail(cause if error.filename is None else f"{error.filename}: {cause}")
    except MemoryError:
        status = _fail("out of memory")
    except (NearhashError, ImportError, UserWarning) as error:
        status = _fail(str(error))
    except Exception as error:
        status = _fail(f"internal error: {error!r}")
    finally:
        sys.setswitchinterval(interval)
        terminal.flush_or_discard()
    sys.exit(status)


def _fail(message: str, status: int = 1) -> int:
    terminal.notify(f"error: {message}")
    return status
