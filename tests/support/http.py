"""Requests to servers that a test started on loopback."""

import json
import time
from http.client import HTTPConnection
from urllib.parse import urlencode, urlsplit

PATIENCE_SECONDS = 180


def request(url, *, method="GET", headers=None, **query):
    """The status and the text of the answer."""
    address = urlsplit(url)
    connection = HTTPConnection(address.netloc, timeout=PATIENCE_SECONDS)
    try:
        connection.request(method, f"{address.path or '/'}?{urlencode(query)}", None, headers or {})
        response = connection.getresponse()
        return response.status, response.read().decode()
    finally:
        connection.close()


def get_json(url, **query):
    status, text = request(url, **query)
    assert status == 200, text
    return json.loads(text)


def eventually(check):
    """What `check` gives, once it no longer fails an assertion or finds the server away."""
    deadline = time.monotonic() + PATIENCE_SECONDS
    while True:
        try:
            return check()
        except (AssertionError, ConnectionError):
            if time.monotonic() > deadline:
                raise
            time.sleep(0.25)


def answers(url):
    status, text = request(url)
    assert status == 200, text
