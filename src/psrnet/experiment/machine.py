"""What this machine has, and the process-wide settings that make a CPU train quickly."""

import ctypes
import os
import platform

import torch

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3
_WORKER_BYTES = 3 << 30


def has_accelerator() -> bool:
    # Counting devices, unlike `is_available`, leaves CUDA unstarted.
    return torch.cuda.device_count() > 0 or torch.backends.mps.is_available()


def cpu_count() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def workers_that_fit(threads: int) -> int:
    """Cells to run side by side: as many as there are cores and memory for."""
    memory = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES") if hasattr(os, "sysconf") else 0
    return max(1, min(cpu_count() // threads, memory // _WORKER_BYTES))


def tune_process(threads: int | None) -> None:
    if threads:
        torch.set_num_threads(threads)
    # Adam's averages for idle weights decay into denormal numbers, which a CPU multiplies very slowly.
    torch.set_flush_denormal(True)
    if platform.libc_ver()[0] == "glibc":
        # Otherwise each step returns its gradients to the kernel and faults them back in, page by page.
        allocator = ctypes.CDLL(None)
        allocator.mallopt(_M_MMAP_THRESHOLD, 64 << 20)
        allocator.mallopt(_M_TRIM_THRESHOLD, 512 << 20)
