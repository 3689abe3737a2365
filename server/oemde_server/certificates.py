"""The server's certificate, and the authority of its clients. Each new connection gets the latest."""

import ssl
from pathlib import Path
from typing import Any

import grpc

from oemde import credentials
from oemde.credentials import File
from oemde_core import InvalidInputError


class Certificates:
    def __init__(self, certificate: File, key: File, client_ca: File | None) -> None:
        self._certificate, self._key, self._client_ca = certificate, key, client_ca
        self.load()

    @staticmethod
    def of(certificate: File | None, key: File | None, client_ca: File | None) -> "Certificates | None":
        """None, if no file is given."""
        if certificate is not None and key is not None:
            return Certificates(certificate, key, client_ca)
        credentials.key_pair(certificate, key)  # refuses one without the other
        if credentials.authorities(client_ca):
            raise InvalidInputError("client certificates need TLS; give --tls-cert and --tls-key too")
        return None

    def load(self) -> None:
        """Read the files. After an error, the earlier ones still hold."""
        pair = credentials.key_pair(self._certificate, self._key)
        roots = credentials.authorities(self._client_ca)
        assert pair is not None
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        certificate, key = (Path(file).expanduser() for file in (self._certificate, self._key))
        context.load_cert_chain(certificate, key, password="")
        if roots:
            context.load_verify_locations(cadata=roots.decode("ascii", "ignore"))
            context.verify_mode = ssl.CERT_REQUIRED
        self._context = context
        self._configuration = grpc.ssl_server_certificate_configuration([pair], roots)

    def for_grpc(self) -> grpc.ServerCredentials:
        in_use = self._configuration

        def if_changed() -> Any:
            nonlocal in_use
            earlier, in_use = in_use, self._configuration
            return None if in_use is earlier else in_use

        return grpc.dynamic_ssl_server_credentials(in_use, if_changed, self._client_ca is not None)

    def for_http(self) -> ssl.SSLContext:
        certificates = self

        class Latest(ssl.SSLContext):
            """A context cannot forget an authority, so this one hands each connection to the newest."""

            def wrap_bio(self, *arguments: Any, **options: Any) -> ssl.SSLObject:
                return certificates._context.wrap_bio(*arguments, **options)

        return Latest(ssl.PROTOCOL_TLS_SERVER)
