"""The steps of a copy, in an order that lets it be interrupted anywhere and run again.

The target is claimed first, and the files follow. The rows arrive last, in the same transaction
that declares the copy whole.
"""

from dataclasses import dataclass

import sqlalchemy as sa

from service.copying.source import open_source
from service.copying.tables import copy_tables
from service.copying.target import Target
from service.jobs.backend import Backend
from service.jobs.dbos_internals import WorkflowTable
from service.problems import cause_of
from service.settings import Settings, SetupError
from service.storage.installation import write_mark
from service.storage.names import JOBS, MODELS
from service.storage.schema import models
from service.storage.store import MissingFileError, Store


@dataclass
class Summary:
    jobs: int = 0
    models: int = 0
    files: int = 0
    bytes: int = 0


def _copy_files(source: Backend, target: Store, summary: Summary) -> None:
    for folder in (JOBS, MODELS):
        # Files are written once, so one that has its full size is from an interrupted copy.
        arrived = dict(target.files(folder))
        for key, size in source.store.files(folder):
            if arrived.get(key) != size:
                # A store may move the file that it is given, so it never gets the source's own.
                with source.scratch.folder() as scratch:
                    target.put({key: source.store.local_path(key, scratch)})
            summary.files += 1
            summary.bytes += size
    # A share that was unmounted meanwhile would have looked empty.
    source.installation.check_store()


def _copy(settings: Settings, target: Target) -> Summary:
    summary = Summary()
    with open_source(settings) as (source, reading):
        mark = target.claim(source.installation.id)
        # Entries that the source's mark protects from sweeping stay protected.
        write_mark(target.store, mark, source.installation.read_mark(), source.scratch)
        _copy_files(source, target.store, summary)
        with target.engine.begin() as writing:
            copy_tables(reading, writing)
            summary.jobs = WorkflowTable(target.engine).count_jobs(writing)
            distinct = sa.select(sa.func.count(models.c.id.distinct()))
            summary.models = writing.execute(distinct).scalar_one()
            target.finish(writing)
    return summary


def copy_installation(settings: Settings, target: Target) -> Summary:
    """Copy the installation that the settings name. Any failure is raised as a SetupError."""
    try:
        return _copy(settings, target)
    except MissingFileError as error:
        cause = f"The file {error} could not be found"
    except OSError as error:
        cause = f"A storage is unusable: {cause_of(error)}"
    except sa.exc.SQLAlchemyError as error:
        cause = f"A database is unusable: {cause_of(error)}"
    finally:
        target.engine.dispose()
    raise SetupError(f"{cause.rstrip('.')}. The copy is not finished, and can be run again.")
