"""The `deeprest` command. Each subcommand imports what it needs, to keep --help quick."""

import gc
import os
import sys
from argparse import Namespace

from service.cli.arguments import parse
from service.memory import loading

_INTERRUPTED = 130


def _run(arguments: Namespace) -> int:
    if arguments.command in ("serve", "worker"):
        with loading():
            from service import processes

        if arguments.command == "serve":
            processes.serve(arguments.host, arguments.port, arguments.workers)
        else:
            processes.run_workers(arguments.workers)
        return 0
    if arguments.command == "copy":
        with loading():
            from service.cli.copy import run_copy

        run_copy(arguments.to_database, arguments.to_storage)
        return 0
    with loading():
        from service.cli.files import run_on_files

    return run_on_files(arguments)


def app() -> None:
    # The library limits BLAS to one thread, so OpenBLAS need not start one per core.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    with loading():
        arguments = parse(sys.argv[1:])
        from service.settings import SetupError

    try:
        sys.exit(_run(arguments))
    except SetupError as error:
        sys.exit(f"deeprest: {error}")
    except KeyboardInterrupt:
        print("deeprest: Interrupted.", file=sys.stderr)
        sys.exit(_INTERRUPTED)
    finally:
        # Python would otherwise collect every object several times as it exits.
        gc.freeze()
