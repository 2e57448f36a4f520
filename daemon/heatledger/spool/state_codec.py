"""The engine's state as named blobs.

The part "" is deflated JSON. Each large array is a part of its own, as little-endian doubles, so
that what has not changed need not be written again.
"""

import base64
import json
import zlib
from collections.abc import Mapping
from typing import Any

import numpy as np

from heatledger.state.stateful import State

_LARGEST_INLINE_BYTES = 1024
_ARRAY = "\0array"  # no name in a site can hold this


def encode_state(state: State) -> dict[str, bytes]:
    parts: dict[str, bytes] = {}

    def encode_array(array: Any) -> dict[str, Any]:
        data = array.astype("<f8", copy=False).tobytes()
        if len(data) <= _LARGEST_INLINE_BYTES:
            return {_ARRAY: array.shape, "data": base64.b64encode(data).decode()}
        parts[name := str(len(parts))] = data
        return {_ARRAY: array.shape, "part": name}

    parts[""] = zlib.compress(json.dumps(state, default=encode_array).encode(), level=1)
    return parts


def decode_state(parts: Mapping[str, bytes]) -> State:
    def decode_array(table: dict[str, Any]) -> Any:
        if _ARRAY not in table:
            return table
        data = parts[table["part"]] if "part" in table else base64.b64decode(table["data"])
        return np.frombuffer(data, "<f8").reshape(table[_ARRAY]).astype(np.float64)

    state: State = json.loads(zlib.decompress(parts[""]), object_hook=decode_array)
    return state
