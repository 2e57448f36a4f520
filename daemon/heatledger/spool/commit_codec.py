"""A commit as a payload for the log: its records, and its changes to the state.

The records and the outline of the changes are much like those of the commit before, which serves
as deflate's dictionary. So a payload can be decoded only after all before it in the log.
"""

import struct
import zlib
from collections.abc import Sequence

from heatledger.spool.record_codec import CutEntry, RecordCodec
from heatledger.spool.state_changes import Changes

_LENGTH = struct.Struct("<I")  # of the text, which the cells follow
_MOST_BYTES_SEARCHED = 16_000  # beyond this, a dictionary and a good match cost too much time
_WINDOW_BITS = -14  # negative for no header, as the log has its own checksum
_MEMORY_LEVEL = 6  # with that window it takes 100 kB, and the default 260 kB packs no better


class CommitCodec:
    """One either encodes or decodes, for one generation of the log."""

    def __init__(self) -> None:
        self._records = RecordCodec()
        self._dictionary = b""

    def _remember(self, text: bytes) -> None:
        self._dictionary = text if len(text) <= _MOST_BYTES_SEARCHED else b""

    def encode(self, entries: Sequence[CutEntry], changes: Changes) -> bytes:
        text = b"\n".join([changes.outline, self._records.encode(entries)])
        deflater = zlib.compressobj(
            level=4 if len(text) <= _MOST_BYTES_SEARCHED else 1,
            wbits=_WINDOW_BITS,
            memLevel=_MEMORY_LEVEL,
            zdict=self._dictionary,
        )
        self._remember(text)
        deflated_text = deflater.compress(text) + deflater.flush(zlib.Z_BLOCK)
        deflated_cells = deflater.compress(changes.cells) + deflater.flush()
        return _LENGTH.pack(len(text)) + deflated_text + deflated_cells

    def decode(self, payload: bytes) -> tuple[list[CutEntry], Changes]:
        [text_length] = _LENGTH.unpack_from(payload)
        inflater = zlib.decompressobj(wbits=_WINDOW_BITS, zdict=self._dictionary)
        data = inflater.decompress(payload[_LENGTH.size :])
        self._remember(text := data[:text_length])
        outline, _, records = text.partition(b"\n")
        return list(self._records.decode(records)), Changes(outline, data[text_length:])
