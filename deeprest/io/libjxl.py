"""The calls of libjxl that imagecodecs lacks, made on the copy that it brings.

imagecodecs cannot read a header without decoding, and neither reads nor writes a colour profile.
"""

import ctypes
import importlib
from collections.abc import Iterator
from contextlib import contextmanager
from ctypes import byref, c_float, c_size_t, c_uint32, c_void_p
from functools import cache
from typing import Any, NamedTuple

from deeprest._runtime.arrays import Array
from deeprest._runtime.cores import available_cores
from deeprest._runtime.limits import MAX_PLANES

# The decoder's events, and the encoder's call for more room.
_SUCCESS, _BASIC_INFO, _COLOUR, _FRAME, _MORE_ROOM = 0, 0x40, 0x100, 0x400, 2
_PROFILE_OF_SAMPLES, _EFFORT_SETTING, _SAMPLE_TYPES = 1, 0, {1: 2, 2: 3}
# Above this effort, a lossless file takes several times as long and is hardly smaller.
_EFFORTS = {True: 3, False: 7}
_MAX_PROFILE_BYTES, _BUFFER_BYTES = 16 << 20, 1 << 20


class BasicInfo(ctypes.Structure):
    """JxlBasicInfo. The four words on tone mapping are not needed here, and have no names."""

    _NAMES = (
        "container width height bits exponent_bits _0 _1 _2 _3 uses_original_profile preview "
        "animated orientation colours extra_channels alpha_bits alpha_exponent_bits premultiplied "
        "preview_width preview_height ticks seconds plays"
    )
    _fields_ = (*((name, c_uint32) for name in _NAMES.split()), ("rest", c_uint32 * 28))


class _PixelFormat(ctypes.Structure):
    _fields_ = (*((x, c_uint32) for x in ("samples", "type", "order")), ("align", c_size_t))


class Header(NamedTuple):
    info: BasicInfo
    # It describes the samples that the decoder gives. libjxl makes one if the file has none.
    profile: bytes
    # For each frame, in the file's ticks.
    durations: list[int]


@cache
def _library() -> Any:
    library = ctypes.CDLL(importlib.import_module("imagecodecs._jpegxl").__file__)
    for name in ("Decoder", "Encoder", "EncoderFrameSettings", "ThreadParallelRunner"):
        library.__getattr__(f"Jxl{name}Create").restype = c_void_p
    library.JxlEncoderDistanceFromQuality.restype = c_float
    return library


@contextmanager
def _made(kind: str, *arguments: Any) -> Iterator[c_void_p]:
    if not (pointer := c_void_p(getattr(_library(), f"Jxl{kind}Create")(None, *arguments))):
        raise MemoryError
    try:
        yield pointer
    finally:
        getattr(_library(), f"Jxl{kind}Destroy")(pointer)


def _call(name: str, *arguments: Any) -> None:
    if getattr(_library(), f"Jxl{name}")(*arguments) != _SUCCESS:
        raise ValueError(f"libjxl refused it in {name}")


def read_header(data: Array) -> Header:
    """`data` is the file's bytes. No pixel is decoded."""
    info, profile, durations = BasicInfo(), b"", list[int]()
    with _made("Decoder") as decoder:
        _call("DecoderSetKeepOrientation", decoder, True)
        _call("DecoderSubscribeEvents", decoder, _BASIC_INFO | _COLOUR | _FRAME)
        _call("DecoderSetInput", decoder, c_void_p(data.ctypes.data), c_size_t(data.size))
        while len(durations) <= MAX_PLANES * info.animated:
            if (event := _library().JxlDecoderProcessInput(decoder)) == _BASIC_INFO:
                _call("DecoderGetBasicInfo", decoder, byref(info))
            elif event == _COLOUR:
                size, of_samples = c_size_t(), (decoder, _PROFILE_OF_SAMPLES)
                _call("DecoderGetICCProfileSize", *of_samples, byref(size))
                room = ctypes.create_string_buffer(min(size.value, _MAX_PROFILE_BYTES))
                _call("DecoderGetColorAsICCProfile", *of_samples, room, c_size_t(len(room)))
                profile = room.raw
            elif event == _FRAME:
                # JxlFrameHeader starts with the duration.
                _call("DecoderGetFrameHeader", decoder, frame := (c_uint32 * 32)())
                durations.append(frame[0])
            elif event == _SUCCESS:
                break
            else:
                raise ValueError("its header is cut short, or cannot be decoded")
    return Header(info, profile, durations)


def _describe(encoder: c_void_p, frame: Array, profile: bytes, **stated: int) -> None:
    info, (height, width, samples) = BasicInfo(), frame.shape
    _library().JxlEncoderInitBasicInfo(byref(info))
    info.width, info.height, info.bits = width, height, 8 * frame.itemsize
    info.colours, info.extra_channels = 1 if samples < 3 else 3, 1 - samples % 2
    info.alpha_bits = info.bits * info.extra_channels
    for name, value in stated.items():
        setattr(info, name, value)
    _call("EncoderSetBasicInfo", encoder, byref(info))
    if profile:
        _call("EncoderSetICCProfile", encoder, profile, c_size_t(len(profile)))
    else:
        _library().JxlColorEncodingSetToSRGB(encoding := (ctypes.c_double * 32)(), samples < 3)
        _call("EncoderSetColorEncoding", encoder, encoding)


def encode(
    frame: Array, profile: bytes, orientation: int, boxes: dict[bytes, bytes], quality: int
) -> Iterator[bytes]:
    """The frame is contiguous, of shape (height, width, samples). A quality of 100 is lossless."""
    library, lossless = _library(), quality == 100
    with (
        _made("ThreadParallelRunner", c_size_t(available_cores())) as threads,
        _made("Encoder") as encoder,
    ):
        _call("EncoderSetParallelRunner", encoder, library.JxlThreadParallelRunner, threads)
        _call("EncoderUseBoxes", encoder)
        _describe(encoder, frame, profile, orientation=orientation, uses_original_profile=lossless)
        for kind, body in boxes.items():
            _call("EncoderAddBox", encoder, kind, body, c_size_t(len(body)), False)
        settings = c_void_p(library.JxlEncoderFrameSettingsCreate(encoder, None))
        distance = library.JxlEncoderDistanceFromQuality(c_float(quality))
        _call("EncoderSetFrameDistance", settings, c_float(distance))
        _call("EncoderSetFrameLossless", settings, lossless)
        effort = ctypes.c_int64(_EFFORTS[lossless])
        _call("EncoderFrameSettingsSetOption", settings, _EFFORT_SETTING, effort)
        pixels = byref(_PixelFormat(frame.shape[2], _SAMPLE_TYPES[frame.itemsize]))
        samples = c_void_p(frame.ctypes.data), c_size_t(frame.nbytes)
        _call("EncoderAddImageFrame", settings, pixels, *samples)
        library.JxlEncoderCloseInput(encoder)
        buffer, status = ctypes.create_string_buffer(_BUFFER_BYTES), _MORE_ROOM
        while status == _MORE_ROOM:
            place, room = c_void_p(ctypes.addressof(buffer)), c_size_t(_BUFFER_BYTES)
            status = library.JxlEncoderProcessOutput(encoder, byref(place), byref(room))
            yield buffer.raw[: _BUFFER_BYTES - room.value]
        if status != _SUCCESS:
            raise ValueError("libjxl could not encode it")
