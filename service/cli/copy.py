"""The `copy` command, and what it tells its user."""

import shlex
import sys

import sqlalchemy as sa

from service.copying.target import Target
from service.copying.transfer import copy_installation
from service.environment import unknown_settings
from service.settings import load_settings


def _without_password(text: str) -> str:
    url = sa.make_url(text.strip())
    secret = {name: "PASSWORD" for name in url.query if "password" in name.lower()}
    url = url.update_query_dict(secret).set(password="PASSWORD" if url.password else None)
    return url.render_as_string(hide_password=False)


def run_copy(database_url: str, storage_url: str) -> None:
    for warning in unknown_settings():
        print(f"deeprest: warning: {warning}", file=sys.stderr)
    copied = copy_installation(load_settings(), Target(database_url, storage_url))
    print(
        f"Copied {copied.jobs:,} job(s), {copied.models:,} model(s) and {copied.files:,} file(s) "
        f"of {copied.bytes:,} bytes. The source still has them all.\n"
        "Start the service with these settings, and the same API keys and credentials:\n"
        f"  export DEEPREST_DATABASE_URL={shlex.quote(_without_password(database_url))}\n"
        f"  export DEEPREST_STORAGE_URL={shlex.quote(storage_url.strip())}"
    )
