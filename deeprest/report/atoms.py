"""A model's filters as a picture."""

import io
import math
from collections.abc import Sequence

import numpy as np
from PIL import Image, ImageDraw, ImageFont

from deeprest._runtime.arrays import Floats

_PANEL_SIDE = 360
_PANELS_ACROSS = 4
_MARGIN = 12
_CAPTION = 26
_BACKGROUND = 255


def _mosaic(layer: Floats) -> Image.Image:
    """Each filter as a square tile, scaled to its largest weight, with zero as mid-grey."""
    matrix = layer.reshape(len(layer), -1)
    length = matrix.shape[1]
    side, across = (math.isqrt(count - 1) + 1 for count in (length, len(layer)))
    largest = np.abs(matrix).max(axis=1, keepdims=True)
    tiles = np.full((across**2, side**2), _BACKGROUND, np.uint8)
    tiles[: len(layer), :length] = 128 + 115 * (matrix / np.where(largest > 0, largest, 1))
    zoom = max(1, _PANEL_SIDE // (across * side))
    squares = tiles.reshape(across, across, side, side).repeat(zoom, 2).repeat(zoom, 3)
    framed = np.pad(squares, ((0, 0), (0, 0), (0, 2), (0, 2)), constant_values=_BACKGROUND)
    return Image.fromarray(framed.transpose(0, 2, 1, 3).reshape(across * framed.shape[2], -1))


def draw_layers(layers: Sequence[Floats]) -> bytes:
    """Each layer is a bank of filters, of shape (filters, height, width, depth)."""
    mosaics = [_mosaic(layer) for layer in layers]
    width = max(mosaic.width for mosaic in mosaics) + _MARGIN
    height = width + _CAPTION
    rows = -(-len(layers) // _PANELS_ACROSS)
    across = -(-len(layers) // rows)
    sheet = Image.new("L", (across * width + _MARGIN, rows * height + _MARGIN), _BACKGROUND)
    pen, font = ImageDraw.Draw(sheet), ImageFont.load_default(16)
    for index, (layer, mosaic) in enumerate(zip(layers, mosaics, strict=True)):
        left, top = _MARGIN + index % across * width, _MARGIN + index // across * height
        shape = " x ".join(map(str, layer.shape[1:]))
        pen.text((left, top), f"Layer {index + 1}: {len(layer)} filters of {shape}", 0, font)
        sheet.paste(mosaic, (left, top + _CAPTION))
    file = io.BytesIO()
    sheet.save(file, "PNG")
    return file.getvalue()
