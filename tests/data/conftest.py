import pytest

from hmjax.data import Source


@pytest.fixture
def saved(tmp_path):
    """Saves text or bytes as a file, and gives the source that points at it."""

    def save(content, **fields):
        path = tmp_path / "data.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return Source(file=str(path), **fields)

    return save
