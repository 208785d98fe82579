"""Reading with another's library in a process of its own, which a damaged file may crash."""

import importlib.util
import os
import pickle
import re
import subprocess
import sys
from collections.abc import Callable
from pathlib import Path

from ...support.environment import child_environment
from ...support.errors import InputError
from ...support.memory import ended_for_memory

# VTK and meshio say so, and carry on with what they have.
_COMPLAINT = re.compile(r"(ERR\||Error reading|Unexpected|End-of-file|know Gmf\w+[PQ]\d)[ -~]*")
_SECONDS, _BYTES_A_SECOND = 60, 1e5  # Far slower than any reading that will end.


def apart[T](read: Callable[[Path], T], path: Path, library: str, extra: str) -> T:
    """What `read` returns for the file. The extra is the one that installs the library."""
    if not importlib.util.find_spec(library):
        raise InputError(f'a {path.suffix} file needs {library}, from the extra "{extra}".')
    try:
        done = subprocess.run(
            [sys.executable, "-P", "-m", __name__],
            input=pickle.dumps((read, path)),
            capture_output=True,
            env=child_environment(),
            timeout=_SECONDS + path.stat().st_size / _BYTES_A_SECOND,
        )
    except subprocess.TimeoutExpired:
        raise InputError(f"{library} does not finish reading it. Is it damaged?") from None
    report = done.stderr.decode(errors="replace").strip()
    if ended_for_memory(done.returncode, report):
        raise InputError(f"{library} ran out of memory as it read it, or it is damaged.")
    if (complaint := _COMPLAINT.search(report)) or done.returncode:
        cause = complaint[0] if complaint else report.rpartition("\n")[2] or "a crash"
        raise InputError(f"{library} cannot read it. Is it damaged? It reports: {cause[:200]}")
    if isinstance(result := pickle.loads(done.stdout), InputError):
        raise result
    return result


if __name__ == "__main__":
    read, path = pickle.load(sys.stdin.buffer)
    with os.fdopen(os.dup(1), "wb") as answer:
        os.dup2(2, 1)  # What a library prints must not spoil the answer.
        try:
            pickle.dump(read(path), answer)
        except InputError as error:
            pickle.dump(error, answer)
