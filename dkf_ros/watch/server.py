"""The web server of `dkf view`: one page, and the JSON that it asks for. It changes nothing."""

import json
import socket
import sys
import time
from base64 import b64encode
from collections.abc import Iterator
from contextlib import contextmanager
from hashlib import sha256
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from ipaddress import ip_address
from math import isfinite
from pathlib import Path
from socketserver import TCPServer
from threading import Thread
from typing import Any
from urllib.parse import parse_qsl, urlsplit

from dkf_ros.errors import InputError
from dkf_ros.watch.networks import Networks
from dkf_ros.watch.scene import chosen_node, panels, scene

LOOPBACK, USUAL_PORT = "127.0.0.1", 8642
_SCRIPTS = ("elements.js", "map.js", "panels.js", "main.js")
_IDLE_SECONDS = 30


def _page() -> tuple[bytes, str]:
    """In one piece, with a policy that lets it run its own script and ask only this server."""
    folder = Path(__file__).with_name("page")
    script = "".join((folder / name).read_text("utf-8") for name in _SCRIPTS)
    style = (folder / "style.css").read_text("utf-8")
    html = (folder / "index.html").read_text("utf-8")
    html = html.replace("<style></style>", f"<style>{style}</style>")
    html = html.replace("<script></script>", f"<script>{script}</script>")
    script_hash, style_hash = (b64encode(sha256(t.encode()).digest()) for t in (script, style))
    return html.encode(), (
        f"default-src 'none'; connect-src 'self'; img-src data:; frame-ancestors 'self'; "
        f"script-src 'sha256-{script_hash.decode()}'; style-src 'sha256-{style_hash.decode()}'"
    )


class ViewServer(ThreadingHTTPServer):
    """It listens from the start, and answers within `serving`."""

    def __init__(self, networks: Networks, source: str, host: str, port: int | None) -> None:
        """`source` tells the page's reader what is being watched. With no port, the usual one or
        else any that is free."""
        self.networks, self.source = networks, source
        self.page, self.policy = _page()
        self.address_family = socket.AF_INET6 if ":" in host else socket.AF_INET
        for each in (USUAL_PORT, 0) if port is None else (port,):
            try:
                super().__init__((host, each), _Handler)
                return
            except (OSError, TypeError) as error:
                reason = getattr(error, "strerror", None) or error
        raise InputError(f"cannot listen on {host}, port {each}: {reason}")

    def server_bind(self) -> None:
        TCPServer.server_bind(self)  # HTTPServer's looks the name up, which is slow with no DNS.

    @property
    def is_private(self) -> bool:
        return ip_address(str(self.server_address[0])).is_loopback

    @property
    def url(self) -> str:
        address, port = ip_address(str(self.server_address[0])), self.server_address[1]
        host = f"[{address}]" if address.version == 6 else address
        return f"http://{socket.gethostname() if address.is_unspecified else host}:{port}/"

    @contextmanager
    def serving(self) -> Iterator[None]:
        thread = Thread(target=self.serve_forever, args=[0.1], daemon=True)
        thread.start()
        try:
            yield
        finally:
            self.shutdown()
            thread.join()

    def handle_error(self, request: Any, client_address: Any) -> None:
        if not isinstance(sys.exc_info()[1], ConnectionError):  # A page was closed.
            super().handle_error(request, client_address)

    def answer(self, query: dict[str, str]) -> dict[str, Any]:
        """The scene, and with `panels` the rest. Raises ValueError for a time that is none."""
        networks, span = self.networks, self.networks.span
        if not isfinite(offset := float(query.get("time", 0))):
            raise ValueError(offset)
        with networks.lock:
            now = time.monotonic() if span is None else min(span[0] + max(offset, 0), span[1])
            heard = {each.namespace: each for each in networks.heard()}
            found: dict[str, Any] = {
                "source": self.source,
                "duration": span and span[1] - span[0],
                "namespaces": list(heard),
            }
            if history := heard.get(query.get("namespace", "")) or next(iter(heard.values()), None):
                node = chosen_node(history, query.get("node", ""), now)
                networks.selected = history.namespace, node
                found["scene"] = scene(history, node, now)
                if "panels" in query:
                    found["panels"] = panels(history, node, now)
        return found


class _Handler(BaseHTTPRequestHandler):
    server: ViewServer
    protocol_version = "HTTP/1.1"
    timeout = _IDLE_SECONDS
    disable_nagle_algorithm = True

    def do_GET(self) -> None:
        try:
            url = urlsplit(self.path)
            if self.server.is_private and not self._is_for_this_host():
                self.send_error(HTTPStatus.FORBIDDEN, f"Open {self.server.url}")
            elif url.path == "/":
                self._send(self.server.page, "text/html")
            elif url.path == "/state.json":
                state = self.server.answer(dict(parse_qsl(url.query)))
                self._send(json.dumps(state, separators=(",", ":")).encode(), "application/json")
            else:
                self.send_error(HTTPStatus.NOT_FOUND)
        except ValueError:
            self.send_error(HTTPStatus.BAD_REQUEST)

    def _is_for_this_host(self) -> bool:
        """Another site could point its own name at the loopback, and so read the page."""
        name = urlsplit(f"//{self.headers.get('Host', 'localhost')}").hostname or ""
        try:
            return name == "localhost" or ip_address(name).is_loopback
        except ValueError:
            return False

    def _send(self, body: bytes, kind: str) -> None:
        self.send_response(HTTPStatus.OK)
        self.send_header("Content-Type", f"{kind}; charset=utf-8")
        self.send_header("Content-Length", str(len(body)))
        self.send_header("Content-Security-Policy", self.server.policy)
        self.send_header("X-Content-Type-Options", "nosniff")
        self.send_header("Cache-Control", "no-store")
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, *_: Any) -> None:
        """A page asks ten times a second."""
