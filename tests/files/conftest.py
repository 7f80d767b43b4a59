import pandas as pd
import pyreadstat
import pytest

from sklm.exceptions import DataError
from sklm.io.tables import read_table


@pytest.fixture
def read(tmp_path):
    """Save text or bytes to a file and read it."""

    def save_and_read(content, name="data.csv", **options):
        path = tmp_path / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_table(path, **options)

    return save_and_read


@pytest.fixture
def refusal(read):
    """The one-line message with which some content is refused."""

    def message(content, **options):
        with pytest.raises(DataError) as caught:
            read(content, **options)
        assert len(str(caught.value).splitlines()) == 1
        return str(caught.value)

    return message


@pytest.fixture
def saved(tmp_path):
    """The bytes of a table in one of pyreadstat's formats."""

    def save(kind, columns, **options):
        getattr(pyreadstat, f"write_{kind}")(pd.DataFrame(columns), str(tmp_path / "saved"), **options)
        return (tmp_path / "saved").read_bytes()

    return save
