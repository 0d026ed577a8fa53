"""The command line's parser. Processing flags are generated from the library's Options classes."""

import re
from argparse import ArgumentParser, ArgumentTypeError, BooleanOptionalAction, Namespace
from collections.abc import Callable
from pathlib import Path
from typing import NoReturn, get_args

import deeprest
from deeprest import hosting

_COMMANDS = {
    "denoise": "Denoise an image, or every image in a folder.",
    "inpaint": "Fill the missing samples of an image, or of every image in a folder.",
    "deblur": "Undo a known blur in an image, or in every image in a folder.",
    "learn": "Learn one model from images or folders of them.",
    "encode": "Encode an image, or every image in a folder.",
    "decode": "Decode codes, or all the codes in a folder.",
    "serve": "Run the API, its page and a pool of workers.",
    "worker": "Run a pool of workers alone, on the database and storage of a server.",
    "copy": "Copy a stopped installation from SQLite and a folder to PostgreSQL and a bucket.",
}
# The commands that turn an image into a better one.
RESTORING = ("denoise", "inpaint", "deblur")
_OPTIONS = {name: f"{name.capitalize()}Options" for name in (*RESTORING, "encode")}
_OPTIONS["learn"] = "TrainingOptions"
# As IN it is standard input, and as OUT standard output.
STREAM = Path("-")
_OUTPUT_DIR = "--output-dir"
_WORKERS = "Worker processes, each running one job at a time. Default: at least 2."


class _Parser(ArgumentParser):
    def error(self, message: str) -> NoReturn:
        # A misplaced URL is quoted in the message, and it may hold a password.
        message = re.sub(r"://\S+", "://…", message)
        self.exit(2, f"deeprest: {' '.join(message.split())}. See {self.prog} --help.\n")


def _whole_number(least: int, most: int) -> Callable[[str], int]:
    def convert(text: str) -> int:
        if not text.isdecimal() or not least <= int(text) <= most:
            raise ArgumentTypeError(f"{text!r} is not a whole number from {least} to {most}")
        return int(text)

    return convert


def _source(text: str) -> Path:
    """Path would turn ./- into -."""
    return Path(text).absolute() if Path(text) == STREAM and text != "-" else Path(text)


def _choices(annotation: object) -> list[str]:
    """The string values of every Literal within a type."""
    nested = ([each] if isinstance(each, str) else _choices(each) for each in get_args(annotation))
    return [word for words in nested for word in words]


def _add_options(parser: ArgumentParser, options: "type[hosting.Options]") -> None:
    group = parser.add_argument_group("the work")
    dataset = hosting.ReadingOptions.model_fields["dataset"]
    group.add_argument("--dataset", action="append", metavar="PATH", help=dataset.description)
    for name, field in options.model_fields.items():
        flag, text = f"--{name.replace('_', '-')}", field.description
        if field.default is not None:
            text = f"{text} Default: {field.default}."
        if field.annotation is bool:
            group.add_argument(flag, action=BooleanOptionalAction, help=text)
        elif options.takes_many(name):
            group.add_argument(
                flag, action="append", metavar="N", help=f"{text} Repeat it for a list."
            )
        else:
            value = "LETTERS" if name == "axes" else "|".join(_choices(field.annotation)) or "N"
            group.add_argument(flag, metavar=value, help=text)


def _add_file_arguments(parser: ArgumentParser, command: str, to_folder: bool) -> None:
    add = parser.add_argument
    many = to_folder or command == "learn"
    add(
        "sources",
        metavar="IN",
        nargs="+" if many else 1,
        type=_source,
        help="A file, a folder, or - for standard input.",
    )
    if not to_folder:
        text = (
            "The model's file."
            if command == "learn"
            else "A file, a folder, or - for standard output."
        )
        add("target", metavar="OUT", help=text)
    existing = parser.add_mutually_exclusive_group()
    existing.add_argument(
        "-f", "--overwrite", "--force", action="store_true", help="Replace files that exist."
    )
    if command != "learn":
        existing.add_argument(
            "--resume", action="store_true", help="Pass over each input that has its result."
        )
        add(
            _OUTPUT_DIR,
            type=Path,
            metavar="DIR",
            help="In place of OUT: the folder for the results of any number of INs.",
        )
    add("--json", action="store_true", help="Print each file's result or error as a line of JSON.")
    if command == "inpaint":
        text = "Not zero where samples are missing. Default: NaN and the no-data value are."
        add("--mask", type=Path, metavar="FILE", help=text)
    if command == "deblur":
        add("--psf", type=Path, metavar="FILE", help="The point-spread function, in 2-D or 3-D.")
    if command in (*RESTORING, "decode"):
        add(
            "--reference",
            type=Path,
            metavar="FILE",
            help="The true image, to measure PSNR against; or a folder of like-named ones.",
        )
        add(
            "--output-format",
            metavar="FORMAT",
            help="Such as png, tiff or npy. Default: OUT's extension, or IN's.",
        )
        quality = hosting.WritingOptions.model_fields["output_quality"]
        add("--output-quality", metavar="N", help=quality.description)
    if command != "learn":
        add("--model", type=Path, metavar="FILE", help="The model to use.")
    if command in (*RESTORING, "encode"):
        add("--save-model", type=Path, metavar="FILE", help="Also write the model that was used.")
    if command in _OPTIONS:
        _add_options(parser, getattr(hosting, _OPTIONS[command]))


def _add_arguments(parser: ArgumentParser, command: str, to_folder: bool) -> None:
    if command == "serve":
        parser.add_argument(
            "--host", default="127.0.0.1", help="The address to listen on. Default: 127.0.0.1."
        )
        parser.add_argument(
            "--port",
            type=_whole_number(0, 65535),
            default=8000,
            help="Default: 8000. 0 picks a free one.",
        )
        parser.add_argument(
            "--workers", type=_whole_number(0, 256), help=f"{_WORKERS} 0 is the API alone."
        )
    elif command == "worker":
        parser.add_argument("--workers", type=_whole_number(1, 256), help=_WORKERS)
    elif command == "copy":
        parser.epilog = "The source is the installation that the DEEPREST_* settings name."
        for flag, text in (
            ("--to-database", "An unused database: postgresql://USER:PASSWORD@HOST/DATABASE."),
            ("--to-storage", "An unused storage: s3://BUCKET/PREFIX or file:///FOLDER."),
        ):
            parser.add_argument(flag, required=True, metavar="URL", help=text)
    else:
        _add_file_arguments(parser, command, to_folder)


def parse(words: list[str]) -> Namespace:
    parser = _Parser(
        "deeprest",
        description="Denoise images with a transform learned from each.",
        epilog="The service's settings are DEEPREST_* environment variables.",
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=deeprest.__version__)
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, text in _COMMANDS.items():
        own = commands.add_parser(name, help=text, description=text, allow_abbrev=False)
        if name in words[:1]:
            _add_arguments(own, name, any(x.partition("=")[0] == _OUTPUT_DIR for x in words))
    if not words:
        parser.exit(2, parser.format_help())
    arguments, extra = parser.parse_known_args(words)
    paths = [] if any(word.startswith("-") for word in extra) else extra
    if paths and getattr(arguments, "output_dir", None):
        # argparse takes only the first run of INs, up to an option.
        arguments.sources += map(_source, paths)
    elif paths and hasattr(arguments, "output_dir"):
        parser.error(f"give one IN and one OUT, or any number of INs and {_OUTPUT_DIR} DIR")
    elif extra:
        parser.error(f"unrecognized arguments: {' '.join(extra)}")
    return arguments
