"""The fixtures that need Apache Kafka. Without Java or Maven they fail, and never skip."""

import pytest

from tests.support.broker import Broker

pytest.register_assert_rewrite("tests.support.service", "tests.support.embedded")


@pytest.fixture(scope="session")
def broker():
    """Modules that set it up otherwise, or stop it, have one of their own."""
    with Broker() as running:
        yield running


@pytest.fixture
def rig(kafka):
    return kafka


@pytest.fixture
def kafka(broker):
    from tests.support.service import Rig

    if not broker.is_running:
        broker.start()
    with Rig(broker.address) as made:
        yield made
        for worker in made.workers:
            print(worker.text)
