"""The makers' files and OME-Zarr, read back with tifffile, ome-types and ngff-zarr."""

import io
import json

import liffile
import nd2
import ngff_zarr
import numpy as np
import ome_types
import pytest
import tifffile
import zarr
from pylibCZIrw import czi

import deeprest
from tests import samples
from tests.instruments import PUBLIC, counts, czi_file, files_of, gain, zarr_folder, zipped

VOLUME = samples.volume(8, 48).reshape(2, 4, 48, 48)[..., :46]


def as_ome(source):
    """Each series' OME description, axes and samples."""
    with tifffile.TiffFile(io.BytesIO(deeprest.write_image(deeprest.read_image(source)))) as tiff:
        images = ome_types.from_xml(tiff.ome_metadata).images
        return [(x, y.axes, y.asarray()) for x, y in zip(images, tiff.series, strict=True)]


def test_czi_has_its_scenes_axes_and_channels(tmp_path):
    given = counts(VOLUME)
    planes = [
        (given[c, z] + s, s, {"C": c, "Z": z}, (100 * s, 0)) for s, c, z in np.ndindex(2, 2, 4)
    ]
    for scene, (image, axes, pixels) in enumerate(as_ome(czi_file(planes, tmp_path))):
        assert axes == "CZYX"
        np.testing.assert_array_equal(pixels, given + scene)
        assert [each.name for each in image.pixels.channels] == ["A <&> µ", "B"]
        assert (image.pixels.physical_size_x, image.pixels.physical_size_z) == (0.2, 1)
    assert scene == 1


def test_czi_colours_are_put_in_order(tmp_path):
    ((_, axes, pixels),) = as_ome(
        czi_file([(samples.colour()[..., ::-1], 0, {}, (0, 0))], tmp_path)
    )
    assert axes == "YXS"
    np.testing.assert_array_equal(pixels, samples.colour())


def test_the_gaps_of_a_mosaic_stay_empty(tmp_path):
    tile = counts(samples.grey(64, 64))
    data = czi_file([(tile, 0, {}, (0, 0)), (tile, 0, {}, (64, 40))], tmp_path)
    result = deeprest.denoise(deeprest.read_image(data), preset="fast")
    pixels = tifffile.imread(io.BytesIO(deeprest.write_image(result)))
    assert not pixels[:40, 64:].any()
    assert gain(pixels[:64, :64], tile, samples.grey(64, 64)) > 3


@samples.needs_data
def test_zeiss_files():
    ((image, _, _),) = as_ome(PUBLIC / "DAPI_GFP.czi")
    shown = [(x.name, x.color.as_rgb_tuple()) for x in image.pixels.channels]
    assert shown == [("DAPI", (0, 0, 255)), ("GFP", (0, 255, 0))]
    scenes = as_ome(path := PUBLIC / "S3_1Pos_2Mosaic_T1_Z1_CH1.czi")
    assert [(x.name, x.pixels.physical_size_x) for x, _, _ in scenes] == [
        ("TR1", 1.6),
        ("P1", 1.6),
        ("TR2", 1.6),
    ]
    with czi.open_czi(str(path)) as given:
        for number, (_, _, pixels) in enumerate(scenes):
            np.testing.assert_array_equal(pixels, given.read(scene=number)[..., 0])


@samples.needs_data
@pytest.mark.parametrize("name", ["example-multichannel", "example-zstack"])
def test_nikon_files(name):
    ((image, axes, pixels),) = as_ome(PUBLIC / f"{name}.nd2")
    with nd2.ND2File(PUBLIC / f"{name}.nd2") as given:
        np.testing.assert_array_equal(pixels, given.asarray())
        assert axes == "".join(given.sizes)
        assert image.pixels.physical_size_x == given.voxel_size().x
        assert image.pixels.physical_size_z == (given.voxel_size().z if "Z" in axes else None)
        stated = [(x.channel.name, x.channel.color[:3]) for x in given.metadata.channels]
    assert [(x.name, x.color.as_rgb_tuple()) for x in image.pixels.channels] == stated


@samples.needs_data
def test_leica_files():
    scenes = as_ome(PUBLIC / "xz-example.lif")
    with liffile.LifFile(PUBLIC / "xz-example.lif") as given:
        for (image, _, pixels), own in zip(scenes, given.images, strict=True):
            np.testing.assert_array_equal(pixels, own.asarray())
            assert image.name == own.name
            assert image.pixels.physical_size_y == pytest.approx(np.diff(own.coords["Z"])[0] * 1e6)
            assert [x.color.as_rgb_tuple() for x in image.pixels.channels] == [
                (0, 255, 0),
                (255, 0, 0),
            ]
    assert [axes for _, axes, _ in scenes] == ["TCYX", "ZCYX", "CYX"]


@pytest.mark.parametrize("dtype", ["same", "float32"])
@pytest.mark.parametrize(
    ("version", "options"), [(2, {}), (3, {}), (3, {"shards": (1, 4, 32, 32)})]
)
def test_a_zarr_keeps_all_but_its_pixels(version, options, dtype, tmp_path, small_tiles):
    source = zarr_folder(tmp_path / "in.zarr", given := counts(VOLUME), version, **options)
    image = deeprest.read_image(source, scratch=tmp_path)
    assert image.header.layout.spacing == pytest.approx({"Z": 0.9, "Y": 0.2, "X": 0.2})
    result = deeprest.denoise(image, preset="fast", output_dtype=dtype)
    deeprest.save_image(result, target := tmp_path / "out.ome.zarr")

    before, after = files_of(source), files_of(target)
    assert after.keys() == before.keys()
    kept = [
        name for name in before if not name.startswith("s") or (dtype == "same" and "z" in name)
    ]
    # The root's attributes gain the provenance, which the hook takes out again.
    for name in (name for name in kept if after[name] != before[name]):
        assert name in ("zarr.json", ".zattrs", ".zmetadata")
        bare = json.loads(
            after[name], object_hook=lambda x: {k: v for k, v in x.items() if k != "deeprest"}
        )
        assert bare == json.loads(before[name])
    first, second, third = (
        np.asarray(x.data) for x in ngff_zarr.from_ngff_zarr(str(target)).images
    )
    assert first.dtype == (np.uint16 if dtype == "same" else np.float32)
    assert gain(first, given, VOLUME) > 6
    np.testing.assert_allclose(
        second, first.reshape(2, 4, 24, 2, 23, 2).mean(axis=(3, 5)), atol=0.51
    )
    np.testing.assert_allclose(
        third[..., -1], second[..., -1].reshape(2, 4, 12, 2).mean(axis=3), atol=0.51
    )


def test_a_zipped_plate_has_a_series_for_each_field(tmp_path):
    for column in (1, 2):
        zarr_folder(tmp_path / f"plate.zarr/A/{column}/0", counts(VOLUME, seed=column))
    image = deeprest.read_image(zipped(files := files_of(tmp_path)))
    np.testing.assert_array_equal(image.others, [counts(VOLUME, seed=2)])
    assert files_of(deeprest.write_image(image)).keys() == files.keys()


def test_a_zarr_as_ome_tiff_and_back(tmp_path):
    image = deeprest.read_image(zarr_folder(tmp_path / "in.zarr", given := counts(VOLUME)))
    ((described, axes, _),) = as_ome(data := deeprest.write_image(image, "tiff"))
    assert (axes, described.pixels.channels[1].name) == ("CZYX", "dye 1")
    deeprest.save_image(deeprest.read_image(data), tmp_path / "out.zarr")
    (level,) = ngff_zarr.from_ngff_zarr(str(tmp_path / "out.zarr"), validate=True).images
    np.testing.assert_array_equal(level.data, given)
    assert zarr.open(tmp_path / "out.zarr").attrs["ome"]["omero"]["channels"][1]["label"] == "dye 1"
    assert level.scale == pytest.approx({"c": 1, "z": 0.9, "y": 0.2, "x": 0.2})


def test_a_zarr_in_xyz_order_keeps_each_axiss_spacing(tmp_path):
    group = zarr.create_group(tmp_path / "in.zarr")
    group.create_array("0", data=np.ones((6, 40, 50), np.uint8))
    axes = [{"name": name, "type": "space", "unit": "micrometer"} for name in "xyz"]
    level = {"path": "0", "coordinateTransformations": [{"type": "scale", "scale": [1, 2, 3]}]}
    group.attrs["ome"] = {"version": "0.5", "multiscales": [{"axes": axes, "datasets": [level]}]}
    converted = deeprest.write_image(deeprest.read_image(tmp_path / "in.zarr"), "tiff")
    layout = deeprest.inspect_image(converted).layout
    assert (layout.axes, layout.spacing) == ("ZYX", {"Z": 1, "Y": 2, "X": 3})


def test_a_new_zarr_has_a_pyramid(tmp_path):
    deeprest.save_image(np.ones((1100, 600), np.uint8), tmp_path / "new.zarr")
    assert [zarr.open_array(tmp_path / f"new.zarr/{n}").shape for n in range(3)] == [
        (1100, 600),
        (550, 300),
        (275, 150),
    ]


@pytest.mark.parametrize("key", ["filters", "compressor"])
def test_a_zarr_is_never_unpickled(key, tmp_path):
    files = files_of(zarr_folder(tmp_path / "in.zarr", counts(VOLUME), version=2))
    codec = {"id": "pickle"}
    stated = json.loads(files["s1/.zarray"]) | {key: [codec] if key == "filters" else codec}
    with pytest.raises(deeprest.UnsupportedImageError, match="pickle"):
        deeprest.inspect_image(zipped(files | {"s1/.zarray": json.dumps(stated)}))


def test_linked_chunks_odd_zips_and_deep_labels(tmp_path):
    source = zarr_folder(tmp_path / "in.zarr", given := counts(VOLUME))
    (source / "labels/deep").mkdir()
    (source / "labels/cells").rename(source / "labels/deep/cells")
    files = files_of(source)
    (source / "s0/c/1").rename(tmp_path / "elsewhere")
    (source / "s0/c/1").symlink_to(tmp_path / "elsewhere")
    dotted = zipped({f"./{name}": data for name, data in files.items()})
    windows = zipped({f"labels/{name}".replace("/", "\\"): data for name, data in files.items()})
    for each in (source, dotted, windows):
        np.testing.assert_array_equal([x.pixels for x in deeprest.read_image(each).series], [given])
    for more in ({"x" * 256: b""}, {"notes": b"", "notes/a": b""}):
        with pytest.raises(deeprest.InvalidImageError, match="name"):
            deeprest.inspect_image(zipped(files | more))
