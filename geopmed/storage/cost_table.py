"""Writing a table of costs in blocks, as CSV or Parquet."""

from collections.abc import Collection, Iterable
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet

from geopmed.errors import InputError
from geopmed.storage.folder import check_writable, replacing
from geopmed.storage.ownership import is_input
from geopmed.storage.spreadsheets import never_a_formula

_HEADER = b"from_id,to_id,cost\n"
_MARK = {b"written_by": b"geopmed"}


def check_can_write(path: Path, inputs: Collection[Any]) -> None:
    if path.suffix.lower() not in (".csv", ".parquet") or path.is_dir():
        raise InputError(f"The table's name must end in .csv or .parquet; got {path}.")
    check_writable(path.parent)
    if is_input(path, inputs):
        raise InputError(f"{path} is an input of this run, and the table would replace it. Choose another with -o.")
    if path.exists() and path.stat().st_size and not _is_ours(path):
        raise InputError(f"{path} was not written by geopmed, and the table would replace it. Choose another with -o.")


def _is_ours(path: Path) -> bool:
    with suppress(OSError, pa.ArrowException):
        if path.suffix.lower() == ".parquet":
            return _MARK.items() <= (pyarrow.parquet.read_metadata(path).metadata or {}).items()
        with path.open("rb") as file:
            return file.read(len(_HEADER)) == _HEADER
    return False


def write_cost_table(blocks: Iterable[pa.Table], path: Path) -> int:
    """The number of rows. The file appears only when it is whole."""
    count, writer = 0, None
    with replacing(path.parent) as staging, (staging / path.name).open("wb") as file, ExitStack() as stack:
        for block in blocks:
            if path.suffix.lower() == ".csv":
                file.write(b"" if count else _HEADER)
                pyarrow.csv.write_csv(_as_text(block), file, pyarrow.csv.WriteOptions(include_header=False))
            else:
                if writer is None:
                    # Without Arrow's own schema, readers get plain ids and not categories.
                    settings = {
                        "use_dictionary": ["from_id", "to_id"],
                        "write_statistics": False,
                        "store_schema": False,
                    }
                    writer = stack.enter_context(pyarrow.parquet.ParquetWriter(file, block.schema, **settings))
                    writer.add_key_value_metadata(_MARK)
                writer.write_table(block, row_group_size=len(block))
            count += len(block)
    return count


def _as_text(block: pa.Table) -> pa.Table:
    for place in 0, 1:
        ids = block.column(place).chunk(0)
        names = ids.dictionary
        if pa.types.is_string(names.type):
            names = pa.array(map(never_a_formula, names.to_pylist()), pa.string())
        block = block.set_column(place, block.field(place).name, names.take(ids.indices))
    return block
