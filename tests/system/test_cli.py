"""The commands that work on files."""

import json
import os
import pty
import subprocess
import sys
from contextlib import suppress

import numpy as np
import pytest

import deeprest
from benchmarks.serving import COMMAND
from service.cli.replacing import could_come_from
from tests import samples
from tests.samples import opened, saved
from tests.system.server import LARGE, SLOW, SMALL

TRUTH = samples.grey(64, 64)


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "in.png").write_bytes(SMALL)
    (tmp_path / "truth.png").write_bytes(saved(TRUTH))

    def run_command(*words, status=0):
        done = subprocess.run([COMMAND, *words], capture_output=True, text=True)
        assert done.returncode == status, done.stderr
        return done

    return run_command


def test_denoise_gives_the_services_bytes_and_figures(run, server, tmp_path):
    words = "--sigma=14", "--preset", "Fast", "--keep=20", "--keep=9", "--reference=truth.png"
    done = run("denoise", "in.png", "out.TIF", *words, "--json", "--save-model=m")
    fields = {"sigma": 14, "preset": "fast", "keep": [20, 9], "output_format": "tiff"}
    job = server.run("denoise", {"image": SMALL, "reference": saved(TRUTH)}, **fields)
    assert (tmp_path / "out.TIF").read_bytes() == server.artifact(job)
    assert (tmp_path / "m").read_bytes() == server.artifact(job, "model")
    own = {"input": "in.png", "output": "out.TIF", "seconds": 0, "options": job["options"]}
    assert json.loads(done.stdout) | {"seconds": 0} == job["result"] | own
    assert done.stderr == ""


@pytest.mark.slow
def test_nothing_is_overwritten_unless_told(run, tmp_path):
    assert "--overwrite" in run("denoise", "in.png", "in.png", status=1).stderr
    assert (
        "--overwrite"
        in run("denoise", "in.png", "new.png", "--save-model=truth.png", status=1).stderr
    )
    assert "--overwrite" in run("learn", "in.png", "truth.png", status=1).stderr
    assert sorted(path.name for path in tmp_path.iterdir()) == ["in.png", "truth.png"]
    assert (tmp_path / "in.png").read_bytes() == SMALL
    run("denoise", "in.png", "in.png", "--overwrite")
    np.testing.assert_array_equal(
        opened((tmp_path / "in.png").read_bytes()), deeprest.denoise(opened(SMALL))
    )


@pytest.mark.slow
def test_a_bad_file_does_not_stop_a_folder(run, tmp_path):
    files = {"a.bmp": saved(TRUTH, "bmp"), "a.png": SMALL, "b\nad.png": SMALL[:99], ".hidden": b""}
    files |= {"deeper/細胞.tiff": saved(TRUTH, "tiff"), "z.gif": saved(TRUTH, "gif")}
    for name, data in files.items():
        (path := tmp_path / "in" / name).parent.mkdir(exist_ok=True)
        path.write_bytes(data)
    done = run("denoise", "in", "in/out", "--json", status=1)
    lines = [json.loads(line) for line in done.stdout.splitlines()]
    assert [line.get("output") or line["error"]["code"] for line in lines] == [
        "in/out/a.bmp.png",
        "in/out/a.png",
        "invalid_image",
        "in/out/deeper/細胞.tiff",
        "in/out/z.png",
    ]
    assert "deeprest: in/b\\nad.png: The PNG file is damaged" in done.stderr
    assert len([path for path in (tmp_path / "in/out").rglob("*") if path.is_file()]) == 4
    assert run("denoise", "in", "in/out", status=1).stderr.count("It exists") == 4


@pytest.mark.slow
def test_learn_encode_and_decode_work_on_folders(run, tmp_path):
    (tmp_path / "set").mkdir()
    stack = samples.noisy(np.stack([TRUTH] * 2), 5).clip(0, 255).astype(np.uint8)
    (tmp_path / "set/one.png").write_bytes(SMALL)
    (tmp_path / "set/two.tif").write_bytes(saved(stack, "tiff"))
    learned = json.loads(
        run("learn", "set", "truth.png", "model", "--iterations=3", "--json").stdout
    )
    assert learned["model_id"] == deeprest.Model.load(tmp_path / "model").id
    run("encode", "set", "codes", "--form=compact", "--model=model", "--no-embed-model")
    assert sorted(path.name for path in (tmp_path / "codes").iterdir()) == [
        "one.png.drc",
        "two.tif.drb",
    ]
    assert learned["model_id"] in run("decode", "codes/one.png.drc", "x.png", status=1).stderr
    assert (
        run("decode", "codes", "back", "--model=model", "--reference=set").stdout.count(" 40.0")
        == 2
    )
    assert samples.psnr(opened((tmp_path / "back/two.tif").read_bytes()), stack) >= 40


@pytest.mark.parametrize(
    ("words", "status", "cause"),
    [
        ("denoise absent.png out.png", 1, "absent.png: No such file"),
        ("denoise in.png out.gif", 1, "must end in"),
        ("denoise in.png out.png --sigma 2,5", 1, "comma"),
        ("denoise in.png out.png --model in.png", 1, "not a DeepResT model"),
        ("denoise in.png in.png/out.png", 1, "in.png"),
        ("denoise . in.png", 1, "OUT must be one"),
        ("encode in.png out --no-embed-model", 1, "would be lost"),
        ("decode in.png out.png", 1, "not a DeepResT codes file"),
        ("denoise in.png", 2, "required: OUT"),
        ("denoise in.png out.png --sigm 3", 2, "--sigm"),
        ("serve --port 70000", 2, "0 to 65535"),
    ],
)
def test_a_failure_is_one_line_and_leaves_no_file(run, tmp_path, words, status, cause):
    done = run(*words.split(), status=status)
    (line,) = done.stderr.splitlines()
    assert cause in line
    assert (done.stdout, len(list(tmp_path.iterdir()))) == ("", 2)


@pytest.mark.slow
def test_a_terminal_gets_a_progress_bar(run, tmp_path):
    (tmp_path / "[large].png").write_bytes(LARGE)
    ours, theirs = pty.openpty()
    slow = (f"--{name}={value}" for name, value in SLOW.items())
    command, shown = [COMMAND, "denoise", "[large].png", "out.png", *slow], b""
    with subprocess.Popen(
        command, stderr=theirs, env={**os.environ, "TERM": "xterm", "COLUMNS": "120"}
    ):
        os.close(theirs)
        with suppress(OSError):
            while chunk := os.read(ours, 4096):
                shown += chunk
    os.close(ours)
    assert all(part in shown for part in (b"[large].png", b"learning", b"%"))


@pytest.mark.parametrize("command", [[], ["denoise"], ["encode"], ["serve"]], ids=str)
def test_help_loads_nothing_heavy(command):
    words = [sys.executable, "-X", "importtime", COMMAND, *command, "--help"]
    done = subprocess.run(words, capture_output=True, text=True, check=True)
    assert done.stdout.startswith("usage: deeprest")
    loaded = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert not loaded & {"numpy", "numba", "fastapi", "sqlalchemy", "rich"}


def test_several_inputs_go_to_a_folder(run, tmp_path):
    assert "--output-dir" in run("denoise", "in.png", "truth.png", "x.png", status=2).stderr
    (tmp_path / "other").mkdir()
    (tmp_path / "other/in.png").write_bytes(saved(TRUTH))
    words = "in.png", "--preset=fast", "truth.png", "other/in.png", "--output-dir", "out", "-f"
    assert "the result of one" in run("denoise", *words, status=1).stderr
    assert sorted(path.name for path in (tmp_path / "out").iterdir()) == ["in.png", "truth.png"]
    expected = deeprest.denoise(opened(SMALL), preset="fast")
    np.testing.assert_array_equal(opened((tmp_path / "out/in.png").read_bytes()), expected)


def at_a_terminal(*words, answer):
    """The exit status, and whether the command asked."""
    ours, theirs = pty.openpty()
    os.write(ours, answer)
    with subprocess.Popen([COMMAND, *words], stdin=theirs, stderr=theirs) as process:
        os.close(theirs)
        shown = b""
        with suppress(OSError):
            while chunk := os.read(ours, 4096):
                shown += chunk
    os.close(ours)
    return process.returncode, b"[y/N]" in shown


@pytest.mark.slow
def test_a_terminal_is_asked_before_another_picture_is_replaced(run, tmp_path):
    second_shot = saved(samples.noisy_bytes(TRUTH, 15, seed=1))
    (path := tmp_path / "second.png").write_bytes(second_shot)
    for command in ("denoise", "learn"):
        assert at_a_terminal(command, "in.png", "second.png", "-f", answer=b"\n") == (1, True)
    assert path.read_bytes() == second_shot
    words = "denoise", "in.png", "second.png", "-f"
    assert at_a_terminal(*words, "--strength=0.5", answer=b"y\n") == (0, True)
    assert at_a_terminal(*words, answer=b"n\n") == (0, False)
    # A script is never asked.
    path.write_bytes(second_shot)
    run(*words)
    assert path.read_bytes() != second_shot


@pytest.mark.slow
def test_a_folder_is_resumed_and_its_other_files_are_no_failure(run, tmp_path):
    files = {"a.png": SMALL, "b.png": SMALL, "Thumbs.db": b"\xd0\xcf\x11\xe0", "notes.txt": b"hi"}
    for folder in ("in", "out"):
        (tmp_path / folder).mkdir()
    for name, data in files.items():
        (tmp_path / "in" / name).write_bytes(data)
    (tmp_path / "out/a.png").write_bytes(earlier := saved(TRUTH))
    lines = run("denoise", "in", "out", "--resume", "--json").stdout.splitlines()
    skipped = [json.loads(line).get("skipped") for line in lines]
    assert skipped == ["not an image", "done before", None, "not an image"]
    assert (tmp_path / "out/a.png").read_bytes() == earlier
    run("learn", "in", "model", "--iterations=1")
    # Neither a picture that is damaged nor a result that is counts as done.
    (tmp_path / "in/c.png").write_bytes(b"lost")
    (tmp_path / "out/b.png").write_bytes(b"")
    assert len(run("denoise", "in", "out", "--resume", status=1).stderr.splitlines()) == 2


@pytest.mark.slow
def test_a_users_own_modules_break_neither_the_command_nor_its_workers(run, start, tmp_path):
    (tmp_path / "server").mkdir()
    for name in ("service.py", "server/service.py", "numpy.py"):
        (tmp_path / name).write_text("raise SystemExit('not this one')")
    subprocess.run([sys.executable, "-m", "deeprest", "denoise", "in.png", "out.png"], check=True)
    server = start("--workers=1", environment={"PYTHONPATH": "."})
    assert (
        server.post("/v1/denoise", {"image": SMALL}).content == (tmp_path / "out.png").read_bytes()
    )


@pytest.mark.slow
def test_what_counts_as_a_result_of_an_input(run, tmp_path):
    stack, flat = np.stack([TRUTH * 0, TRUTH]), np.full_like(TRUTH, 90)
    files = {
        "flat.png": saved(flat),
        "a.tif": saved(stack, "tiff"),
        "b.tif": saved(stack[:, ::-1], "tiff"),
    }
    for name, data in files.items():
        (tmp_path / name).write_bytes(data)
    for name in ("out.jpg", "out.png"):
        run("denoise", "in.png", name, "--strength=2")
        assert could_come_from(tmp_path / name, tmp_path / "in.png")
    assert not could_come_from(tmp_path / "b.tif", tmp_path / "a.tif")
    assert "not a whole result" in run("denoise", "in.png", "flat.png", "--resume", status=1).stderr
    assert "one folder" in run("denoise", ".", ".", "--resume", status=1).stderr


@pytest.mark.slow
def test_the_noise_map_is_written_beside_the_result_and_replaces_nothing(run, tmp_path):
    words = "denoise", "in.png", "out.tif", "--noise-map", "--output-dtype=float32"
    (noise_map := tmp_path / "out.tif.noise_map.tif").write_bytes(b"mine")
    assert "--overwrite" in run(*words, status=1).stderr
    assert noise_map.read_bytes() == b"mine"
    noise_map.unlink()
    run(*words)
    expected = deeprest.denoise_with_details(opened(SMALL), output_dtype="float32", noise_map=True)
    np.testing.assert_array_equal(opened((tmp_path / "out.tif").read_bytes()), expected.image)
    np.testing.assert_array_equal(opened(noise_map.read_bytes()), expected.noise_map)


def test_a_dash_is_standard_input_or_output(run, tmp_path):
    def piped(data, *words):
        return subprocess.run([COMMAND, *words], input=data, capture_output=True)

    run("denoise", "in.png", "out.png")
    done = piped(SMALL, "denoise", "-", "-", "--json")
    assert done.stdout == (tmp_path / "out.png").read_bytes()
    assert json.loads(done.stderr).items() >= {"input": "-", "output": "-"}.items()
    codes = piped(b"", "encode", "in.png", "-", "--form=compact").stdout
    assert piped(codes, "decode", "-", "back.tif").stdout.startswith(b"back.tif: ")
    refused = piped(b"text", "denoise", "-", "-")
    assert (refused.returncode, refused.stdout) == (1, b"")
    assert refused.stderr.startswith(b"deeprest: -: This is text")
    empty = piped(b"", "learn", "-", "model.safetensors")
    assert empty.stderr.startswith(b"deeprest: -: The file is empty")


@pytest.mark.slow
def test_only_the_first_run_says_that_it_compiles(run, tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "kernels"))
    first, second = (run("denoise", "in.png", name, "--preset=fast") for name in ("a.png", "b.png"))
    assert (first.stderr.count("Compiling"), second.stderr) == (1, "")


def test_it_prints_what_was_removed_beyond_noise(run, tmp_path):
    noisy = samples.noisy_bytes(samples.grey(128, 128), 5)
    noisy[tuple(np.random.default_rng(0).integers(0, 128, (2, 200)))] = 255
    (tmp_path / "hot.png").write_bytes(samples.saved(noisy))
    words = "denoise", "-f", "--preset=fast", "hot.png", "clean.png"
    (removed,) = json.loads(run(*words, "--json").stdout)["noise"]["removed"]
    assert removed["code"] == "outliers_removed"
    assert removed["message"] in run(*words).stderr
