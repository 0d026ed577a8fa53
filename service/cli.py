"""The `deeprest` command. Each subcommand imports what it needs, to keep --help quick."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Annotated

import typer

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False)

_WORKERS_HELP = "Worker processes, each running one job at a time. Default: at least 2."


@contextmanager
def _one_line_errors() -> Iterator[None]:
    from service.settings import SetupError

    try:
        yield
    except SetupError as error:
        typer.echo(f"deeprest: {error}", err=True)
        raise typer.Exit(1) from None


@app.callback()
def main() -> None:
    """Denoise images with a transform learned from each. Settings are DEEPREST_* variables."""


@app.command()
def serve(
    host: Annotated[str, typer.Option(help="The address to listen on.")] = "127.0.0.1",
    port: Annotated[int, typer.Option(min=0, max=65535, help="0 picks a free one.")] = 8000,
    workers: Annotated[
        int | None, typer.Option(min=0, max=256, help=f"{_WORKERS_HELP} 0 is the API alone.")
    ] = None,
) -> None:
    """Run the API and a pool of workers."""
    from service import processes

    with _one_line_errors():
        processes.serve(host, port, workers)


@app.command()
def worker(
    workers: Annotated[int | None, typer.Option(min=1, max=256, help=_WORKERS_HELP)] = None,
) -> None:
    """Run a pool of workers alone, on the database and storage of a server."""
    from service import processes

    with _one_line_errors():
        processes.run_workers(workers)
