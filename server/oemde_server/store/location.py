"""From a path or a URL to its database. No message repeats a URL, since it may hold a password."""

import os
import re
from pathlib import Path
from urllib.parse import unquote

from sqlalchemy import URL, exc, make_url

from oemde_core import InvalidInputError
from oemde_server.store.postgres import Postgres
from oemde_server.store.sqlite import Sqlite

_FORMS = "the database must be a SQLite file, or a URL such as postgresql://USER:PASSWORD@HOST:5432/NAME"
_NO_PATH = re.compile(r"://|:.*@|^\s*postgres[\w+]*:|\bpassword\s*=", re.IGNORECASE)
_LIBPQ_HOSTS = re.compile(r"postgres[\w+]*://(?:[^@]*@)?+(?P<hosts>[^/?]*[,%][^/?]*)")
_ADDRESS = re.compile(r"(?P<host>\[[^\]]+\]|[^:]*)(?::(?P<port>\d*))?")


def locate(database: str | os.PathLike[str]) -> Sqlite | Postgres:
    text = os.fspath(database)
    try:
        url, hosts = _parse(text) if _NO_PATH.search(text) else (URL.create("sqlite", database=text), "")
    except (exc.ArgumentError, ValueError):
        raise InvalidInputError(_FORMS) from None
    if url.drivername in ("postgresql", "postgres", "postgresql+psycopg"):
        if text.count("@") > 1 or "@" in (url.database or ""):  # part of a password would be read as a name
            raise InvalidInputError("in the database's URL, write an @ in a name or a password as %40")
        if text.count("password=") > sum(option.endswith("password") for option in url.query):
            raise InvalidInputError("in the database's URL, write ? before the first option, and & between")
        return Postgres(url, hosts)
    if url.drivername != "sqlite":
        raise InvalidInputError(f"{_FORMS}; not {url.drivername}")
    if url.host or url.username or url.query:
        raise InvalidInputError(
            "a SQLite URL has no host and no options: write sqlite:///oemde.db, or just the path"
        )
    if url.database in (None, "", ":memory:"):
        raise InvalidInputError("the database must be a file, so that no result is lost")
    path = Path(os.path.expanduser(str(url.database)))
    if not os.path.isdir(path.parent):
        raise InvalidInputError(f"cannot open the database {path}: there is no folder {path.parent}")
    return Sqlite(path)


def _parse(text: str) -> tuple[URL, str]:
    """libpq's lists of hosts and its encoded sockets, which SQLAlchemy takes only as options."""
    if not (found := _LIBPQ_HOSTS.match(text)):
        return make_url(text), ""
    hosts, ports = [], []
    for each in found["hosts"].split(","):
        if not (address := _ADDRESS.fullmatch(each)):
            raise ValueError
        hosts.append(unquote(address["host"].strip("[]")))
        ports.append(address["port"] or "")
    url = make_url(text[: found.start("hosts")] + text[found.end("hosts") :])
    options: dict[str, str | tuple[str, ...]] = {
        "host": ",".join(hosts),
        "port": ",".join(ports),
        **url.query,
    }
    if isinstance(port := options["port"], str) and "," not in port:  # one port serves every host
        options["port"] = ",".join([port] * len(hosts))
    return url.set(query=options), found["hosts"]


def check_exists(database: str | os.PathLike[str], hint: str = "") -> None:
    """Opening a SQLite file that is missing would make it."""
    found = locate(database)
    if isinstance(found, Sqlite) and not os.path.isfile(found.path):
        raise InvalidInputError(f"there is no database {found.shown}{hint}")
