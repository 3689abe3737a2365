"""A TCP proxy that can cut a connection just as the server's reply arrives."""

import socket
import threading
from contextlib import suppress

_HEADER = 9  # of an HTTP/2 frame: three bytes of length, then the type
_DATA = 0
_HEALTH_REPLY = 7  # bytes; a reply with a receipt or a candidate is longer


class Proxy:
    """A server sends a message only once its call has committed, so that is what a dropped reply means.

    It has one address for gRPC and the HTTP API, and tells them apart by a connection's first bytes.
    """

    def __init__(self, upstream, host, api=None):
        self.dropping = False
        self.dropped = 0
        self.request_passed = threading.Event()
        self._upstream, self._api = upstream, api
        self._listener = socket.create_server((host, 0))
        self._lock = threading.Lock()
        self.address = f"{host}:{self._listener.getsockname()[1]}"
        threading.Thread(target=self._accept, daemon=True).start()

    def close(self):
        _cut(self._listener)
        self._listener.close()

    def _accept(self):
        with suppress(OSError):
            while True:
                threading.Thread(target=self._serve, args=[self._listener.accept()[0]], daemon=True).start()

    def _serve(self, client):
        with suppress(OSError), client:
            is_grpc = client.recv(3, socket.MSG_PEEK | socket.MSG_WAITALL) in (b"PRI", b"")
            port = (self._upstream if is_grpc else self._api).rpartition(":")[2]
            with socket.create_connection(("127.0.0.1", int(port))) as server:
                for end in (client, server):
                    end.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                requests = threading.Thread(target=self._pass_requests, args=[client, server], daemon=True)
                requests.start()
                with suppress(OSError):
                    (self._pass_replies if is_grpc else self._pass_http_replies)(server, client)
                _cut(client)
                requests.join()

    def _pass_requests(self, client, server):
        with suppress(OSError):
            while data := client.recv(65536):
                server.sendall(data)
                if len(data) > 60:  # more than pings and window updates
                    self.request_passed.set()
        _cut(server)

    def _pass_replies(self, server, client):
        with server.makefile("rb") as frames:
            while len(header := frames.read(_HEADER)) == _HEADER:
                body = frames.read(int.from_bytes(header[:3]))
                if header[3] == _DATA and len(body) > _HEALTH_REPLY and self._drops():
                    return
                client.sendall(header + body)

    def _pass_http_replies(self, server, client):
        while (data := server.recv(65536)) and not (data.startswith(b"HTTP/1.1 200") and self._drops()):
            client.sendall(data)

    def _drops(self):
        with self._lock:
            drops, self.dropping = self.dropping, False
            self.dropped += drops
            return drops


def _cut(end):
    """Closing alone would not wake a thread that waits on it."""
    with suppress(OSError):
        end.shutdown(socket.SHUT_RDWR)
