"""Debian's Chromium, and plain requests, for the daemon's page."""

import contextlib
import http.client

from playwright.sync_api import expect, sync_playwright

from tests.support.servers import program

expect.set_options(timeout=40_000)


@contextlib.contextmanager
def chromium(**options):
    """A browser context. A script error, or a request to anywhere else, fails the test."""
    problems = []
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=program("chromium"))
        context = browser.new_context(**options)
        context.on("weberror", lambda error: problems.append(error.error))
        context.on(
            "request",
            lambda r: r.url.startswith(("http://127.0.0.1:", "file:")) or problems.append(r.url),
        )
        yield context
        browser.close()
    assert problems == []


def get(port, path, method="GET", **headers):
    with contextlib.closing(http.client.HTTPConnection("127.0.0.1", port)) as connection:
        connection.request(method, path, headers=headers)
        response = connection.getresponse()
        return response.status, response.read().decode()
