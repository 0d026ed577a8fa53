"""Model and code files with wrong contents but a right checksum."""

import hashlib
import json

import numpy as np
import safetensors.numpy
from hypothesis import strategies as st

_scalars = st.one_of(
    st.none(), st.booleans(), st.integers(-3, 20), st.integers(), st.floats(), st.text(max_size=5)
)
json_values = _scalars | st.lists(_scalars, max_size=3) | st.dictionaries(st.text(), _scalars)


def contents(data):
    """A file's header and tensors."""
    length = int.from_bytes(data[:8], "little")
    header = json.loads(json.loads(data[8 : 8 + length])["__metadata__"]["deeprest"])
    tensors = safetensors.numpy.load(data)
    del tensors["checksum"]
    return header, tensors


def forged(data, changes):
    """Replace tensors, given arrays, or entries of the header, given dotted paths."""
    header, tensors = contents(data)
    for place, value in changes.items():
        if isinstance(value, np.ndarray):
            tensors[place] = value
            continue
        *parents, last = (int(key) if key.isdigit() else key for key in place.split("."))
        node = header
        for key in parents:
            node = node[key]
        node[last] = value
    text = json.dumps(header)
    hashed = text.encode() + b"".join(tensors[name].tobytes() for name in sorted(tensors))
    tensors["checksum"] = np.frombuffer(hashlib.sha256(hashed).digest(), np.uint8)
    return safetensors.numpy.save(tensors, {"deeprest": text})
