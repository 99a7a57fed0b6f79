"""How many cores this process may use."""

import os

# For each task of a job step, or else for the job on this node.
_SLURM_LIMITS = ("SLURM_CPUS_PER_TASK", "SLURM_CPUS_ON_NODE")


def available_cores() -> int:
    """The least that the CPU affinity, a cgroup's quota and Slurm allow."""
    import joblib  # slow to import

    limits = [int(value) for name in _SLURM_LIMITS if (value := os.environ.get(name, "")).isdecimal() and int(value)]
    return min([joblib.cpu_count(), *limits])
