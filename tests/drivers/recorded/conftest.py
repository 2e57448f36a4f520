import pytest

from tests.support.exports import read_files


@pytest.fixture
def read(tmp_path):
    """Reads texts as files. A dict gives their names."""

    def read_texts(*texts, encoding="utf-8", **options):
        named = (
            texts[0]
            if isinstance(texts[0], dict)
            else {f"data{n}.csv": t for n, t in enumerate(texts)}
        )
        for name, text in named.items():
            (tmp_path / name).write_bytes(
                text if isinstance(text, bytes) else text.encode(encoding)
            )
        rows, read_texts.remarks = read_files([tmp_path / name for name in named], **options)
        return rows

    return read_texts
