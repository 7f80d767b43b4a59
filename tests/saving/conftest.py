import json

import pytest

import sklm
from sklm.io.saving.envelope import checksum
from tests.saving import cases


@pytest.fixture(scope="session")
def frame():
    return cases.panel()


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("saving") / "model.json"


@pytest.fixture(scope="module")
def reload(path):
    def save_and_load(model):
        sklm.save(model, path)
        return sklm.load(path)

    return save_and_load


@pytest.fixture(scope="module")
def resealed(path):
    """Load an edited document whose checksum has been made to match."""

    def load(document):
        path.write_text(json.dumps(document | {"sha256": checksum(document)}))
        return sklm.load(path)

    return load
