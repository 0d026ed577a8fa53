"""The manual: its code blocks run, its reference is whole, and its site needs no other host."""

import ast
import gzip
import os
import re
import shutil
import subprocess
import sys
import textwrap
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple, get_args

import numpy as np
import pytest
import tifffile
from playwright.sync_api import Browser, expect
from scipy.ndimage import gaussian_filter

import deeprest
from benchmarks.stars import star_field
from deeprest import hosting, notices
from tests import instruments, samples
from tests.system.server import Server
from tests.system.tools import EXAMPLES, need, succeed

ROOT = samples.ROOT
PAGES = [ROOT / "README.md", EXAMPLES / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
ADDRESS = "http://127.0.0.1:8000"
# Java runs a source file only if it has its compiler.
NEEDED = {"curl": "curl", "jq": "jq", "java": "javac", "ffmpeg": "ffmpeg"}
LANGUAGES = {"sh": "sh", "bash": "sh", "shell": "sh", "python": "python", "py": "python"}
FENCE = re.compile(
    r"(?P<marker><!-- not run\b[^\n]*-->\s*)?"
    r"^ *(?P<fence>```+)(?P<language>\w*)[^\n]*\n(?P<code>.*?)^ *(?P=fence)$",
    re.MULTILINE | re.DOTALL,
)
# What would reach beyond the test's own server and folder.
OUTSIDE = re.compile(
    r"\w+://\S*|\b8000\b|\bdeeprest (?:serve|worker|copy)\b"
    r"|(?:^|[\s/(])(?:make|pip|npm|docker|sudo|kubectl|systemctl) ",
    re.MULTILINE,
)


class Block(NamedTuple):
    line: int
    language: str
    code: str


def blocks_of(text: str) -> list[Block]:
    """Those that are to be run."""
    return [
        Block(text.count("\n", 0, x.start("code")), language, textwrap.dedent(x["code"]))
        for x in FENCE.finditer(text)
        if (language := LANGUAGES.get(x["language"])) and not x["marker"]
    ]


def run_blocks(blocks: list[Block], url: str, folder: Path, patch: pytest.MonkeyPatch) -> None:
    """Each sees the files and the variables that those before it left."""
    for block in blocks:
        found = OUTSIDE.search(block.code.replace(ADDRESS, ""))
        assert not found, f"Line {block.line} has {found[0]!r}. Mark it <!-- not run: why -->."
    (folder / ".curlrc").write_text("fail-with-body\nsilent\nshow-error\n")
    patch.chdir(folder)
    variables = {k: v for k, v in os.environ.items() if not k.startswith("DEEPREST")} | {
        "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}",
        "CURL_HOME": str(folder),
        "no_proxy": "127.0.0.1",
    }
    patch.setenv("no_proxy", "127.0.0.1")
    names = {"__name__": "__main__"}
    for line, language, written in blocks:
        code = written.replace(ADDRESS, url)
        if language == "python":
            exec(compile("\n" * line + code, "the page", "exec"), names)
            continue
        left = folder / ".variables"
        command = ["bash", "-aeuo", "pipefail", "-c", f'{code}\nenv -0 >"$0"', left]
        done = subprocess.run(
            command, env=variables, stdin=subprocess.DEVNULL, capture_output=True, timeout=300
        )
        assert done.returncode == 0, f"Line {line}: {done.stderr!r} {done.stdout[-500:]!r}"
        variables = dict(x.split("=", 1) for x in left.read_text().split("\0") if x)


@pytest.fixture(scope="module")
def own_server(tmp_path_factory: pytest.TempPathFactory) -> Iterator[Server]:
    running = Server(tmp_path_factory.mktemp("manual"), "--workers=1").start()
    yield running
    running.kill()


@pytest.fixture(scope="module")
def sample_files(tmp_path_factory: pytest.TempPathFactory) -> Path:
    """The files that the pages name."""
    folder = tmp_path_factory.mktemp("samples")
    grey = [samples.saved(samples.noisy_bytes(samples.grey(64, 64), 15, x)) for x in range(3)]
    photo = samples.noisy_bytes(samples.colour(64, 64), 10)
    volume = samples.volume(8, 48)
    series = instruments.dicom_series(instruments.counts(volume))
    cells = instruments.counts(np.stack([volume, volume[::-1]], axis=1))
    scratches, point = np.zeros((64, 64), np.uint8), np.zeros((5, 9, 9), np.float32)
    scratches[30:32], point[2, 4, 4] = 255, 1
    files = {
        **dict(zip(["noisy.png", "one.png", "two.png"], grey, strict=True)),
        "docs/images/noisy.png": (ROOT / "docs/images/noisy.png").read_bytes(),
        "java/CheckModel.java": (EXAMPLES / "java/CheckModel.java").read_bytes(),
        "old.png": grey[0],
        "scratches.png": samples.saved(scratches),
        "scans/one.png": grey[1],
        "scans/two.png": grey[2],
        "photo.png": samples.saved(photo),
        "photo.jpg": samples.saved(photo, "jpeg"),
        "shoot/photo.jpg": samples.saved(photo, "jpeg"),
        "raws/photo.dng": instruments.dng_file(samples.colour(128, 128)),
        "photo.dng": instruments.dng_file(samples.colour(128, 128)),
        "soft.tif": samples.saved(instruments.counts(gaussian_filter(volume, 1)), "tiff"),
        "bead.tif": samples.saved(gaussian_filter(point, 1), "tiff"),
        "field.fits": deeprest.write_image(star_field(2.5, 300, 0, side=150)[0], "fits"),
        "head.nii.gz": gzip.compress(instruments.nifti_file(instruments.counts(volume))),
        "scan.zip": instruments.zipped(series),
        **series,
    }
    for name, data in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(data)
    tifffile.imwrite(folder / "cells.tif", cells, imagej=True, metadata={"axes": "ZCYX"})
    spectra = samples.grey(48, 48)[:, :, None] * np.linspace(0.3, 1, 12)
    np.save(folder / "cube.npy", samples.noisy(spectra, 10))
    if shutil.which("ffmpeg"):
        pattern = "testsrc=size=64x48:duration=0.2,noise=alls=20:allf=t"
        succeed(
            "ffmpeg", "-f", "lavfi", "-i", pattern, "-pix_fmt", "yuv420p", "clip.mp4", cwd=folder
        )
    instruments.zarr_folder(folder / "cells.ome.zarr", cells.swapaxes(0, 1))
    return folder


@pytest.mark.slow
@pytest.mark.parametrize(
    "page",
    [page for page in PAGES if blocks_of(page.read_text())],
    ids=lambda page: page.relative_to(ROOT).as_posix(),
)
def test_a_pages_code_runs(
    page: Path,
    own_server: Server,
    sample_files: Path,
    tmp_path: Path,
    monkeypatch: pytest.MonkeyPatch,
) -> None:
    blocks = blocks_of(page.read_text())
    need(*(NEEDED[word] for word in NEEDED if any(f"{word} " in block.code for block in blocks)))
    folder = shutil.copytree(sample_files, tmp_path / "page")
    run_blocks(blocks, own_server.url, folder, monkeypatch)
    jobs = [own_server.job(x["id"], 150) for x in own_server.http.get("/v1/jobs").json()["jobs"]]
    for job in jobs:
        own_server.http.delete(f"/v1/jobs/{job['id']}")
    assert [job["error"] for job in jobs if job["status"] == "failed"] == []


def test_only_a_marked_block_is_passed_over() -> None:
    text = "<!-- not run: why -->\n\n```sh\na\n```\n\n```json\nb\n```\n\n- c\n\n  ```sh\n  d\n  ```"
    assert blocks_of(text) == [Block(13, "sh", "d\n")]


@pytest.mark.parametrize(
    ("code", "complaint"),
    [
        ("false\ntrue", "Line 1"),
        ("false | cat", "Line 1"),
        ("echo $UNSET_IN_THE_PAGE", "unbound"),
        ("echo https://elsewhere.example", "Mark it"),
        ("echo deeprest serve", "Mark it"),
    ],
)
def test_a_bad_block_fails(
    code: str, complaint: str, tmp_path: Path, monkeypatch: pytest.MonkeyPatch
) -> None:
    with pytest.raises(AssertionError, match=complaint):
        run_blocks([Block(1, "sh", code)], "", tmp_path, monkeypatch)


def rows_of(page: str) -> list[str]:
    cells = re.findall(r"^\| (`[\w`, ]+`) \|", (ROOT / page).read_text(), re.MULTILINE)
    return sorted(re.findall(r"\w+", " ".join(cells)))


def test_the_reference_has_a_line_for_each_public_name() -> None:
    assert rows_of("docs/hosting.md") == sorted(hosting.__all__)
    assert rows_of("docs/python.md") == sorted(
        {*deeprest.__all__, "__version__"} - {*hosting.__all__}
    )


def test_the_manual_lists_each_notice() -> None:
    assert rows_of("docs/notices.md") == sorted(get_args(notices.Code))


def test_each_public_function_and_class_has_a_docstring() -> None:
    stubs = (ast.parse((ROOT / f"deeprest/{x}.pyi").read_text()) for x in ("__init__", "hosting"))
    bare = []
    for line in (x for stub in stubs for x in stub.body if isinstance(x, ast.ImportFrom)):
        module = ROOT / "deeprest" / f"{str(line.module).replace('.', '/')}.py"
        bare += [
            node.name
            for node in ast.parse(module.read_text()).body
            if isinstance(node, ast.FunctionDef | ast.ClassDef)
            and node.name in {alias.name for alias in line.names}
            and not ast.get_docstring(node)
        ]
    assert bare == []


def build_site(root: Path, site: Path) -> subprocess.CompletedProcess[str]:
    command = [sys.executable, "-m", "mkdocs", "build", "-f", root / "docs/site/mkdocs.yml"]
    return subprocess.run([*command, "-d", site], capture_output=True, text=True)


@pytest.mark.slow
def test_broken_links_fail_the_build(tmp_path: Path) -> None:
    root = tmp_path / "clone"
    shutil.copytree(
        ROOT, root, ignore=shutil.ignore_patterns(".*", "build", "node_modules", "*-data")
    )
    links = ["absent.md", "../absent.py", "method.md#no-heading", "../README.md#no-title"]
    with (root / "docs/glossary.md").open("a") as page:
        page.writelines(f"\n[link]({link})\n" for link in links)
    built = build_site(root, tmp_path / "site")
    assert built.returncode != 0
    for name in ("absent.md", "absent.py", "#no-heading", "#no-title"):
        assert re.search(f"WARNING.*{name}", built.stderr), built.stderr


def test_the_site_works_from_the_disk_alone(browser: Browser, tmp_path: Path) -> None:
    built = build_site(ROOT, tmp_path)
    assert built.returncode == 0, built.stderr
    fetching = re.compile(
        r'<(?:script|img|iframe|link)\b[^>]*(?:src|href)="(?:\w+:)?//|<\w+ class="mermaid"'
    )
    assert [x.name for x in tmp_path.rglob("*.html") if fetching.search(x.read_text())] == []

    page, requests = browser.new_page(), []
    page.on("request", lambda request: requests.append(request.url))
    page.goto((tmp_path / "index.html").as_uri())
    page.get_by_role("textbox", name="Search").press_sequentially("Rician")
    expect(page.locator(".md-search-result__list")).to_contain_text("Medical", timeout=60_000)
    page.close()
    assert [url for url in requests if not url.startswith(("file:", "data:"))] == []
