"""Run as a script, it takes an .xls or .ods workbook on its input, and gives its sheets as a pickle.

The library fills the whole rectangle between a sheet's farthest cells, and aborts if that does not fit in memory.
So it has a process of its own, which a damaged file can end without harm to the daemon.
"""

import io
import pickle
import sys
from contextlib import suppress

from python_calamine import CalamineWorkbook

MOST_MEMORY = 1 << 30

if __name__ == "__main__":
    with suppress(ImportError, ValueError, OSError):  # not every system has such limits
        import resource

        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        resource.setrlimit(resource.RLIMIT_AS, (MOST_MEMORY, MOST_MEMORY))
    book = CalamineWorkbook.from_filelike(io.BytesIO(sys.stdin.buffer.read()))
    sheets = [(name, book.get_sheet_by_name(name).to_python(skip_empty_area=False)) for name in book.sheet_names]
    pickle.dump(sheets, sys.stdout.buffer)
