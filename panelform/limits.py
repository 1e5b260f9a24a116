"""How large a request may be. Costs are estimated before anything is allocated.

The manual's page on limits has the same table.
"""

from __future__ import annotations

import os
from contextlib import suppress
from pathlib import Path

from panelform.errors import DataError, ModelError, check_count

MOST_DRAWS = 1_000_000  # of a bootstrap, of placebos or of a simulation
MOST_REPETITIONS = 1_000  # of cross-fitting

_UNCHECKED_BYTES = 2**26  # asking the system would cost a small fit more than it is worth
_GROUP_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def check_between(argument: str, value: object, least: int, most: int) -> None:
    """For a count of draws or repetitions."""
    check_count(argument, value, least)
    if value > most:  # type: ignore[operator]
        raise ModelError(
            f"{argument}= may be at most {most:,}; received {value:,}. Far fewer give the same "
            "answer."
        )


def check_memory(n_floats: float, what: str, way_out: str) -> None:
    """Refuse work that holds `n_floats` numbers at its peak, copies included, if they cannot fit.

    `what` is the subject of a sentence, such as "A matrix of 50,000 units by 5,000 periods".
    """
    n_bytes = 8 * float(n_floats)
    if n_bytes > _UNCHECKED_BYTES and n_bytes > (room := memory_left()):
        raise DataError(
            f"{what} would need about {n_bytes / 2**30:,.1f} GiB of memory, and this process has "
            f"{room / 2**30:,.1f} GiB left. {way_out}"
        )


def memory_left() -> float:
    """Bytes under the tightest of the machine's, the container's and the process's limits."""
    mapped, resident = _memory_in_use()
    left = [float("inf")]
    with suppress(AttributeError, ValueError, OSError):  # Windows has no sysconf
        left.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") - resident)
    for path in _GROUP_LIMITS:
        with suppress(OSError, ValueError):
            left.append(int(Path(path).read_text()) - resident)
    with suppress(ImportError):
        import resource

        cap = resource.getrlimit(resource.RLIMIT_AS)[0]
        if cap != resource.RLIM_INFINITY:
            left.append(cap - mapped)
    return max(min(left), 0)


def _memory_in_use() -> tuple[int, int]:
    """This process's mapped and resident bytes, where the system tells."""
    try:
        mapped, resident = map(int, Path("/proc/self/statm").read_text().split()[:2])
    except OSError:
        return 0, 0
    return mapped * os.sysconf("SC_PAGE_SIZE"), resident * os.sysconf("SC_PAGE_SIZE")
