"""The fixtures that need Apache Kafka."""

import os
import uuid

import pytest

from tests.support.broker import Broker, BrokerUnavailable, classpath


def require_kafka():
    try:
        classpath()
    except BrokerUnavailable as error:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(str(error))


@pytest.fixture(scope="module")
def broker():
    require_kafka()
    with Broker() as running:
        yield running


@pytest.fixture
def topic():
    """The name of a topic that does not exist yet."""
    return f"t{uuid.uuid4().hex[:10]}"
