"""Who may read the page."""

import base64
import binascii
import hmac
import ipaddress

from aiohttp import web
from aiohttp.typedefs import Handler, Middleware

from heatledger.web.settings import WebSettings

_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; img-src 'self' data:; frame-ancestors "
    "'self'; base-uri 'none'",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-cache",
}


def _presented_token(header: str) -> bytes:
    """As a bearer token, or as the password in the browser's login box."""
    scheme, _, value = header.partition(" ")
    if scheme.lower() != "basic":
        return value.encode(errors="replace") if scheme.lower() == "bearer" else b""
    try:
        return base64.b64decode(value).partition(b":")[2]
    except (binascii.Error, ValueError):
        return b""


def _is_own_host(host: str, settings: WebSettings) -> bool:
    """A foreign site could point its own name at this address, and read the page through a
    browser."""
    name = (host.rpartition("]")[0][1:] if host.startswith("[") else host.partition(":")[0]).lower()
    try:
        ipaddress.ip_address(name)
    except ValueError:
        return (
            name == "localhost"
            or name in map(str.lower, settings.hosts)
            or settings.allow_without_token
        )
    return True


def guard(settings: WebSettings) -> Middleware:
    token = settings.read_token()

    @web.middleware
    async def check(request: web.Request, handler: Handler) -> web.StreamResponse:
        if request.path != "/healthz":
            if token is None and not _is_own_host(request.host, settings):
                raise web.HTTPForbidden(text="This host name is not in web.hosts.\n")
            if token is not None and not hmac.compare_digest(
                _presented_token(request.headers.get("Authorization", "")), token.encode()
            ):
                raise web.HTTPUnauthorized(
                    headers={"WWW-Authenticate": 'Basic realm="heatledger"'},
                    text="The token is the password.\n",
                )
        response = await handler(request)
        response.headers.update(_HEADERS)
        return response

    return check
