"""ImageJ, OME and tifffile descriptions that are stale, or that name other files."""

import io
import json
from dataclasses import replace

import numpy as np
import pytest
import tifffile

import deeprest
from tests import samples
from tests.samples import DATA, needs_data, saved

PLANES = np.arange(8, dtype=np.uint16)[:, None, None] + samples.grey(24, 32)
SIX = PLANES[:6].reshape(3, 2, 24, 32)


def description(**options):
    with tifffile.TiffFile(io.BytesIO(saved(SIX, "tiff", **options))) as tiff:
        return tiff.pages.first.description


# A stale description is corrected, or its pages are taken as a plain stack.
STALE = "metadata_corrected", "axes_guessed"
TEXTS = {
    "imagej": description(imagej=True, metadata={"axes": "ZCYX", "spacing": 0.125}),
    "ome": description(ome=True, metadata={"axes": "ZCYX", "PhysicalSizeX": 0.125}),
    "shaped": description(metadata={"axes": "ZCYX", "spacing": 0.125}),
}


def paged(planes, text, everywhere=False, **options):
    file = io.BytesIO()
    with tifffile.TiffWriter(file) as writer:
        for number, plane in enumerate(planes):
            own = text.encode() if number == 0 or everywhere else None
            writer.write(plane, description=own, metadata=None, **options)
    return file.getvalue()


def planes_of(source):
    """As a reader sees them that believes the description."""
    with tifffile.TiffFile(io.BytesIO(source) if isinstance(source, bytes) else source) as tiff:
        arrays = [each.asarray() for each in tiff.series]
    return [plane.tolist() for x in arrays for plane in x.reshape(-1, *x.shape[-2:])]


CHANGES = {
    "one page left": PLANES[:1],
    "cut": PLANES[:4],
    "cut unevenly": PLANES[:5],
    "extended": PLANES[:7],
    "extended by another size": [*PLANES[:6], PLANES[6, :16]],
    "a page of another size": [*PLANES[:5], PLANES[5, :16]],
}


@pytest.mark.parametrize("compression", [None, "lzw"])
@pytest.mark.parametrize("everywhere", [False, True], ids=["first page", "every page"])
@pytest.mark.parametrize("change", CHANGES)
@pytest.mark.parametrize("kind", TEXTS)
def test_the_pages_are_trusted_over_a_stale_description(kind, change, everywhere, compression):
    data = paged(CHANGES[change], TEXTS[kind], everywhere, compression=compression)
    image = deeprest.read_image(data)
    (notice,) = image.header.notices
    assert notice.code in STALE
    written = deeprest.write_image(image)
    assert planes_of(written) == [plane.tolist() for plane in CHANGES[change]]
    assert b"0.125" in written
    assert deeprest.inspect_image(written).warnings == ()


@pytest.mark.parametrize("everywhere", [False, True], ids=["first page", "every page"])
@pytest.mark.parametrize("kind", TEXTS)
def test_a_description_that_fits_is_believed_however_the_pages_are_stored(kind, everywhere):
    image = deeprest.read_image(paged(PLANES[:6], TEXTS[kind], everywhere, compression="lzw"))
    assert (image.header.layout.channels, image.header.warnings) == (2, ())
    np.testing.assert_array_equal(samples.opened(deeprest.write_image(image)), SIX)


@pytest.mark.parametrize("kind", ["ome", "shaped"])
def test_cropped_pages_are_described_at_their_new_size(kind):
    image = deeprest.read_image(paged(PLANES[:6, :16], TEXTS[kind]))
    assert image.header.notices[0].code in STALE
    assert planes_of(deeprest.write_image(image)) == PLANES[:6, :16].tolist()


def test_a_stack_without_pages_that_is_cut_short_is_refused():
    data = saved(SIX, "tiff", imagej=True, truncate=True)
    with pytest.raises(deeprest.InvalidImageError, match="short"):
        deeprest.read_image(data[: -2 * SIX[0, 0].nbytes])


def ome_set(own, times):
    """The XML of one file in a set that has a file for each time, and two channels."""
    planes = "".join(
        f'<TiffData FirstT="{t}" FirstC="{c}" IFD="{c}"><UUID FileName="{t}.ome.tif">urn:{t}</UUID>'
        "</TiffData>"
        for t in range(times)
        for c in range(2)
    ) + "".join(f'<Plane TheT="{t}" TheC="0" TheZ="0" DeltaT="{t}.5"/>' for t in range(times))
    sizes = f'SizeC="2" SizeT="{times}" SizeZ="1" SizeX="32" SizeY="24" DimensionOrder="XYCZT"'
    image = f'<Image ID="Image:0"><Pixels Type="uint16" {sizes}>{planes}</Pixels></Image>'
    return f'<?xml version="1.0"?><OME xmlns="urn:ome" UUID="urn:{own}">{image}</OME>'


@pytest.mark.parametrize("times", [1, 3])
def test_beside_its_originals_a_result_opens_as_itself(tmp_path, times):
    for t in range(times):
        (tmp_path / f"{t}.ome.tif").write_bytes(paged(SIX[t], ome_set(t, times)))
    image = deeprest.read_image(tmp_path / f"{times - 1}.ome.tif")
    deeprest.save_image(replace(image, pixels=image.pixels + 99), tmp_path / "new.ome.tif")
    assert planes_of(tmp_path / "new.ome.tif") == (SIX[times - 1] + 99).tolist()
    xml = tifffile.tiffcomment(tmp_path / "new.ome.tif")
    assert ("UUID" in xml, xml.count("<Plane")) == (False, 1)
    assert f'TheT="0" TheC="0" TheZ="0" DeltaT="{times - 1}.5"' in xml


def test_xml_that_was_stored_as_it_came_names_no_other_file_once_it_is_written():
    image = deeprest.read_image(paged(SIX[1], ome_set(1, 3)))
    metadata = replace(image.header.metadata, description=ome_set(1, 3))
    written = deeprest.write_image(replace(image, header=replace(image.header, metadata=metadata)))
    assert (b".ome.tif" in written, planes_of(written)) == (False, SIX[1].tolist())


def test_a_file_whose_metadata_is_in_a_companion_no_longer_points_to_it():
    xml = '<OME UUID="urn:1"><BinaryOnly MetadataFile="a.companion.ome" UUID="urn:2"/></OME>'
    image = deeprest.read_image(paged(PLANES, xml))
    with tifffile.TiffFile(io.BytesIO(deeprest.write_image(image))) as tiff:
        assert not tiff.is_ome
        np.testing.assert_array_equal(tiff.asarray(), PLANES)
    assert image.header.warnings


def test_the_other_keys_of_a_stale_shape_stay_readable():
    written = deeprest.write_image(deeprest.read_image(paged(PLANES[:5], TEXTS["shaped"])))
    assert json.loads(tifffile.tiffcomment(io.BytesIO(written))) == {"spacing": 0.125}


@needs_data
@pytest.mark.parametrize(("name", "pages"), [("fewer_pages", 5), ("imagej", 1), ("shape", 5)])
def test_public_stale_files_keep_every_page(name, pages):
    image = deeprest.read_image(DATA / f"failing/stale_{name}.tif")
    assert image.header.notices[0].code in STALE
    assert planes_of(deeprest.write_image(image)) == image.pixels.reshape(pages, 64, 64).tolist()


@needs_data
def test_a_micro_manager_result_opens_as_itself_beside_the_original(tmp_path):
    name = "181003_multi_pos_time_course_1_MMStack.ome.tif"
    (tmp_path / name).write_bytes((DATA / "microscopy/16bit" / name).read_bytes())
    image = deeprest.read_image(tmp_path / name)
    deeprest.save_image(deeprest.denoise(image, preset="fast"), path := tmp_path / "new.ome.tif")
    result = deeprest.read_image(path)
    with tifffile.TiffFile(path, is_mmstack=False) as tiff:
        assert tiff.micromanager_metadata["Summary"]["Frames"] == 10
        for series, own, noisy in zip(tiff.series, result.series, image.series, strict=True):
            np.testing.assert_array_equal(series.asarray(), own.pixels)
            assert (own.pixels != noisy.pixels).any()
