"""Runs in a task before the user's script. Every task compiles it afresh, so it stays short.

Each option `-X /proctor/NAME/=PATH` names a folder that was shipped, and how the job file spells it.
"""

import io
import site
import sys

SCRIPT = "/proctor/script/"
spellings = {key: str(path) for key, path in sys._xoptions.items() if key.startswith("/proctor/")}
write = sys.stderr.write
# Room to print a traceback after memory has run out. A buffer takes it without touching it.
reserve = [io.BufferedReader(io.BytesIO(), 4 << 20)]


def write_as_spelled(text: str) -> int:
    """Tracebacks, warnings and logs all pass here, whoever formats them."""
    shown = text
    for folder, spelling in spellings.items():
        shown = str.replace(shown, folder, spelling)
    write(shown)
    return len(text)


def report(*failure: object) -> None:
    reserve.clear()
    sys.__excepthook__(*failure)  # type: ignore[arg-type]


sys.excepthook = report
sys.stderr.write = write_as_spelled  # type: ignore[method-assign]
sys.argv[0] = sys.argv[0].replace(SCRIPT, spellings[SCRIPT])
for folder in spellings:
    if folder != SCRIPT:
        site.addsitedir(folder)
