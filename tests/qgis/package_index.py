"""A package index on loopback. It has the real uv; its other wheels only point to the libraries that the
tests run on.
"""

import hashlib
import platform
import re
import sysconfig
import threading
from contextlib import contextmanager
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from importlib import metadata
from pathlib import Path

import uv

from geopmed.qgis.installer import wheel_of


@contextmanager
def package_index(folder):
    def publish(name, files, tag="any"):
        version, stem = metadata.version(name), name.replace("-", "_")
        wheel, file = wheel_of(stem, version, files, []), f"{stem}-{version}-py3-none-{tag}.whl"
        (folder / name).mkdir(parents=True)
        (folder / name / file).write_bytes(wheel)
        (folder / name / "index.html").write_text(
            f'<a href="{file}#sha256={hashlib.sha256(wheel).hexdigest()}">{file}</a>'
        )

    publish("uv", {"uv.data/scripts/uv": Path(uv.find_uv_bin()).read_bytes()}, f"manylinux_2_17_{platform.machine()}")
    for name in {re.match(r"[\w-]+", need)[0].lower() for need in metadata.requires("geopmed") if "extra" not in need}:
        publish(name, {f"{name}.pth": sysconfig.get_path("purelib").encode()})
    with ThreadingHTTPServer(("127.0.0.1", 0), partial(SimpleHTTPRequestHandler, directory=folder)) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}"
        server.shutdown()
