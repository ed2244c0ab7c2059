"""The fixtures that need no Kafka."""

import pytest


@pytest.fixture
def memory(caplog):
    from tests.support.embedded import StoreRig

    with StoreRig(caplog) as made:
        yield made


@pytest.fixture
def disk(caplog, tmp_path):
    from tests.support.embedded import StoreRig

    with StoreRig(caplog, tmp_path / "data") as made:
        yield made


@pytest.fixture
def folder(tmp_path):
    from tests.support.embedded import FolderRig

    with FolderRig(tmp_path) as made:
        yield made
        for worker in made.workers:
            print(worker.text)
