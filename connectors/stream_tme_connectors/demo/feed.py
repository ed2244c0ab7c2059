"""The Compose file's feed: `python -m stream_tme_connectors.demo.feed HOST:PORT TOPIC`."""

import contextlib
import signal
import sys

from stream_tme_connectors.demo import pumps
from stream_tme_connectors.errors import UserError
from stream_tme_connectors.kafka.access import Access
from stream_tme_connectors.kafka.feed import feed


def main(arguments: list[str]) -> None:
    if len(arguments) != 2:
        sys.exit(__doc__)
    bootstrap, topic = arguments
    # As a container's first process it would otherwise ignore SIGTERM.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        with contextlib.suppress(KeyboardInterrupt):
            records = pumps.flattened(pumps.live_ticks())
            feed(Access().connection(bootstrap), topic, records, partitions=len(pumps.PUMPS))
    except UserError as error:
        sys.exit(str(error))


if __name__ == "__main__":
    main(sys.argv[1:])
