"""One form of log line for every process."""

import logging


def configure_logging() -> None:
    logging.basicConfig(level=logging.INFO, format="%(asctime)s %(levelname)s %(message)s")
    logging.getLogger("dbos").setLevel(logging.WARNING)
    # libpng remarks on harmless things, such as every interlaced file.
    logging.getLogger("imagecodecs").setLevel(logging.ERROR)
