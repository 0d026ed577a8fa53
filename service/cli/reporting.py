"""What a command tells its user: progress, results and errors."""

import json
import logging
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn

from deeprest import DeepRestError, ProgressCallback
from service.jobs.records import JobResult


def _shown(path: Path | str) -> str:
    """The name with newlines and terminal control characters escaped."""
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in str(path))


@contextmanager
def progress_bar(path: Path, number: int, count: int) -> Iterator[ProgressCallback]:
    name = _shown(path.name) if count == 1 else f"{number}/{count} {_shown(path.name)}"
    columns = (
        TextColumn("{task.description}", markup=False),
        BarColumn(),
        TaskProgressColumn(),
        TimeElapsedColumn(),
        TextColumn("{task.fields[stage]}"),
    )
    console = Console(stderr=True)
    with Progress(
        *columns, console=console, transient=True, disable=not sys.stderr.isatty()
    ) as bar:
        task = bar.add_task(name, total=1, stage="reading")
        yield lambda fraction, stage: bar.update(task, completed=fraction, stage=stage)


class _Notices(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        # A progress bar replaces sys.stderr, to keep lines above itself.
        print(f"deeprest: {record.getMessage()}", file=sys.stderr, flush=True)


def announce_compiling() -> None:
    """The library logs that it has to compile, and whether it can keep what it compiles."""
    library = logging.getLogger("deeprest")
    library.addHandler(_Notices())
    library.setLevel(logging.INFO)


def ask(path: Path, question: str) -> bool:
    print(f"deeprest: {_shown(path)} {question} [y/N] ", end="", file=sys.stderr, flush=True)
    return sys.stdin.readline().strip().lower() in ("y", "yes")


def report_skipped(source: Path, reason: str, target: Path | None, as_json: bool) -> None:
    if as_json:
        output = {"output": str(target)} if target else {}
        print(json.dumps({"input": str(source), **output, "skipped": reason}), flush=True)
    else:
        print(f"{_shown(source)}: skipped, {reason}", flush=True)


def report_result(
    source: Path, target: Path, result: JobResult, options: dict[str, object], as_json: bool
) -> None:
    for warning in result.warnings:
        print(f"deeprest: {_shown(source)}: warning: {warning}", file=sys.stderr)
    if as_json:
        asked = {"input": str(source), "output": str(target), "options": options}
        print(json.dumps(asked | result.model_dump(mode="json", exclude_none=True)), flush=True)
        return
    if result.verification:
        print(f"{_shown(source)}: {result.verification.description}")
    figures = {"sigma {:.4g}": result.sigma, "{:,} bytes": result.bytes, "{:.2f} dB": result.psnr}
    parts = [form.format(value) for form, value in figures.items() if value is not None]
    print(f"{_shown(target)}: {', '.join([*parts, f'{result.seconds:.1f} s'])}", flush=True)


def report_error(source: Path, error: Exception, as_json: bool) -> None:
    code = getattr(error, "code", "internal_error")
    detail = str(error).removeprefix("image: ").removeprefix(f"{source}: ")
    if isinstance(error, OSError):
        other = error.filename not in (None, str(source), source)
        code, detail = "file_error", f"{f'{error.filename}: ' * other}{error.strerror or error}."
    elif isinstance(error, MemoryError):
        code, detail = "out_of_memory", "Memory ran out."
    elif not isinstance(error, DeepRestError):
        detail = f"A fault in DeepResT: {error!r}"
    print(f"deeprest: {_shown(source)}: {_shown(detail)}", file=sys.stderr)
    if as_json:
        print(
            json.dumps({"input": str(source), "error": {"code": code, "detail": detail}}),
            flush=True,
        )
