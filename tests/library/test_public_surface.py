"""Keywords have types, warnings have codes, and a host's names have a home."""

import copy
import inspect
import subprocess
import sys
from contextlib import suppress
from typing import get_args, get_type_hints

import pytest

import deeprest
from deeprest import hosting, keywords, notices
from tests import samples


@pytest.mark.parametrize("task", ["Learn", "Encode", "Denoise", "Inpaint", "Deblur"])
def test_each_option_is_a_typed_keyword(task):
    typed, model = (
        get_type_hints(getattr(keywords, f"{task}Keywords")),
        getattr(hosting, f"{task}Options"),
    )
    assert typed.keys() == model.model_fields.keys()
    shown = inspect.signature(getattr(deeprest, task.lower())).parameters
    assert {name: shown[name].annotation for name in typed} == typed


def test_mypy_refuses_a_misspelt_keyword_or_a_wrong_value(tmp_path):
    lines = ['denoise([[1]], preset="fast", keep=[8, 4], sigma=3)', "denoise([[1]], strenght=2)"]
    lines += ['inpaint([[1]], noise="pink")', "deblur([[1]], psf_sigma=(1.5, 2))"]
    (path := tmp_path / "user.py").write_text(
        "\n".join(["from deeprest import deblur, denoise, inpaint", *lines])
    )
    done = subprocess.run(
        [sys.executable, "-m", "mypy", path], capture_output=True, text=True, cwd=samples.ROOT
    )
    assert [x.split(":")[1] for x in done.stdout.splitlines() if ": error:" in x] == ["3", "4"]


def test_a_hosts_names_can_still_be_imported_from_the_top():
    moved = set(deeprest.__all__) & set(hosting.__all__)
    assert {"check_options", "split_denoising", "EXTENSIONS"} <= moved
    assert all(getattr(deeprest, name) is getattr(hosting, name) for name in moved)


def test_a_notice_is_its_own_sentence_and_keeps_its_code():
    result = deeprest.denoise_with_details([[[7] * 9] * 9] * 5)
    assert [each.code for each in result.notices] == ["no_noise", "axes_guessed"]
    assert [each.message for each in result.notices] == list(result.warnings)
    copied = copy.deepcopy(result.warnings)
    assert [each.code for each in copied] == ["no_noise", "axes_guessed"]
    header = deeprest.ImageHeader("png", result.file.header.layout, warnings=("A caller's own.",))
    assert header.notices[0].code == "other"


@samples.needs_data
def test_every_warning_of_the_public_files_and_their_conversions_has_a_code():
    found = set()
    for folder in ("formats", "instruments", "files", "failing", "stacks"):
        for path in sorted(x for x in (samples.DATA / folder).rglob("*") if x.is_file()):
            with suppress(deeprest.DeepRestError):
                found |= set((header := deeprest.inspect_image(path)).notices)
                for name in hosting.EXTENSIONS:
                    with suppress(deeprest.InvalidOptionError):
                        found |= set(hosting.as_notices(hosting.choose_format(header, name)[1]))
    assert [each for each in found if each.code == "other"] == []
    assert len({each.code for each in found} & set(get_args(notices.Code))) > 8
