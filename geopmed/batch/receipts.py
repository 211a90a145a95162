"""An area's `job.json`: what was asked, and which files answer it. With a receipt that holds, the area is finished."""

import hashlib
import json
from contextlib import suppress
from pathlib import Path
from typing import Any

from geopmed.base.cache import file_digest
from geopmed.base.declaring import listed
from geopmed.base.formats import FORMAT_VERSION, format_version
from geopmed.base.progress import warn
from geopmed.base.version import __version__
from geopmed.batch.jobs import Job
from geopmed.batch.work import JobOutput
from geopmed.errors import InputError
from geopmed.export.storage import stored
from geopmed.export.storage.folder import replacing
from geopmed.export.storage.guarding import RECEIPT, is_ours
from geopmed.geo.area import Area
from geopmed.options.keywords import DEFAULTS, FILE_OPTIONS, OPTIONS
from geopmed.points.selectors import is_selector
from geopmed.reading.files import companions, is_path, local_file

# What the first format's fingerprint covered. Its options are listed in the area's summary.
_FIRST_VERSION, _FIRST_COMPANIONS = "0.1.0", (".dbf", ".prj", ".cpg", ".shx")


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
            version = format_version(receipt, str(folder / RECEIPT))
        except InputError:
            raise
        except (OSError, ValueError, AttributeError):
            return False
        if job.options.refresh:
            return False
        with suppress(OSError, ValueError, KeyError, TypeError, AttributeError):
            if version == 1:
                return self._is_finished_in_first_format(job, folder, receipt)
            is_whole = all(file_digest(folder / name) == digest for name, digest in receipt["sha256"].items())
            return is_whole and receipt["fingerprint"] == self.fingerprint(job)
        return False

    def _is_finished_in_first_format(self, job: Job, folder: Path, receipt: dict[str, Any]) -> bool:
        """Whether a version 1 result is whole. It kept no digests, so its files are held to the job and each other."""
        summary, now = stored.read_summary(folder), self._described(job, first_format=True)
        then = {name: now[name] for name in summary["options"] if name in now}
        if receipt["fingerprint"] != _digest_of([_FIRST_VERSION, job.name, then]):
            return False
        has_newer_options = any(value != DEFAULTS[name] for name, value in now.items() if name not in then)
        asked = job.options.as_json()
        is_same = all(
            value == asked[name] for name, value in summary["options"].items() if name not in ("memory", *FILE_OPTIONS)
        )
        has_other_times = (job.options.mode, job.options.cost) == ("drive", "time")  # it knew no traffic
        if (
            has_newer_options
            or has_other_times
            or not is_same
            or not all(is_ours(folder / name) for name in receipt["files"])
        ):
            return False
        if now != self._described(job):  # it has files that were not covered, and may have changed
            return False
        stored.read_plan_result(folder, summary)
        warn(f"{job.name} was planned by geopmed {_FIRST_VERSION}. Delete {folder} to plan it with this version.")
        return True

    def _described(self, job: Job, *, first_format: bool = False) -> dict[str, Any]:
        described = job.options.as_json()
        del described["memory"], described["refresh"]
        for name in FILE_OPTIONS:
            source = getattr(job.options, name)
            if isinstance(source, Area):
                described[name] = source.polygon.wkb_hex
            elif OPTIONS[name].repeats and source is not None:
                paths = (local_file(each, name, folder_too=True) for each in listed(source))
                described[name] = ["".join(map(self._digest, companions(path))) for path in paths]
            elif is_path(source) and not is_selector(source):
                path = local_file(source, name, folder_too=True, any_size=name == "network")
                files = companions(path)
                if first_format:
                    is_shapefile = path.suffix.lower() == ".shp"
                    files = [
                        file
                        for file in files
                        if path in (file, file.parent)
                        or file.name.endswith("-wal")
                        or is_shapefile
                        and file.suffix.lower() in _FIRST_COMPANIONS
                    ]
                described[name] = "".join(map(self._digest, files))
        return described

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
