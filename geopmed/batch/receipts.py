"""An area's `job.json`: what was asked, and which files answer it. With a receipt that holds, the area is finished."""

import hashlib
import json
from contextlib import suppress
from pathlib import Path
from typing import Any

from geopmed.base.cache import file_digest
from geopmed.base.declarations import listed
from geopmed.base.formats import FORMAT_VERSION, format_version
from geopmed.base.version import __version__
from geopmed.batch.jobs import Job
from geopmed.batch.worker import JobOutput
from geopmed.errors import InputError
from geopmed.geo.area import Area
from geopmed.options.keywords import DEFAULTS, FILE_OPTIONS
from geopmed.points.selectors import is_selector
from geopmed.readers.files import companions, is_path, local_file
from geopmed.storage.folder import replacing
from geopmed.storage.ownership import RECEIPT


class Receipts:
    def __init__(self) -> None:
        self._digests: dict[Path, str] = {}

    def fingerprint(self, job: Job) -> str:
        """Changes when the job's options, the content of its files, or geopmed's version do."""
        asked = {name: value for name, value in self._described(job).items() if value != DEFAULTS[name]}
        return _digest_of([__version__, job.name, asked])

    def is_finished(self, job: Job, folder: Path) -> bool:
        try:
            receipt = read_receipt(folder)
            format_version(receipt, str(folder / RECEIPT))
        except InputError:
            raise
        except (OSError, ValueError, AttributeError):
            return False
        if job.options.refresh:
            return False
        with suppress(OSError, ValueError, KeyError, TypeError, AttributeError):
            is_whole = all(file_digest(folder / name) == digest for name, digest in receipt["sha256"].items())
            return is_whole and receipt["fingerprint"] == self.fingerprint(job)
        return False

    def _described(self, job: Job) -> dict[str, Any]:
        described = job.options.as_json()
        del described["memory"], described["refresh"]
        for name in FILE_OPTIONS:
            if (given := getattr(job.options, name)) is not None:
                described[name] = [self._content(source, name) for source in listed(given)]
        return described

    def _content(self, source: Any, name: str) -> Any:
        if isinstance(source, Area):
            return source.polygon.wkb_hex
        if not is_path(source) or is_selector(source):
            return source
        path = local_file(source, name, folder_too=True, any_size=name == "network")
        return "".join(map(self._digest, companions(path)))

    def _digest(self, path: Path) -> str:
        if path not in self._digests:
            self._digests[path] = file_digest(path)
        return self._digests[path]


def read_receipt(folder: Path) -> dict[str, Any]:
    return json.loads((folder / RECEIPT).read_bytes())


def write_receipt(folder: Path, fingerprint: str, outcome: JobOutput) -> None:
    digests = {name: hashlib.sha256(content).hexdigest() for name, content in outcome.files.items()}
    receipt = {"fingerprint": fingerprint, "files": list(digests), "sha256": digests, "colours": outcome.colours}
    with replacing(folder) as staging:
        (staging / RECEIPT).write_text(json.dumps(receipt | {"format_version": FORMAT_VERSION}))


def _digest_of(content: Any) -> str:
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()
