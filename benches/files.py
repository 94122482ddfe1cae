"""The whole job from files. Its data takes about 7 GB of disk."""

import itertools
from pathlib import Path

from .workloads import (
    estimate_from_files,
    load_time_column,
    peak_megabytes_from_files,
    seconds,
    write_ticks,
)


def _folder(*params):
    return Path("-".join(map(str, params))).absolute()


class Files:
    params = [["parquet", "csv"], [10**7, 10**8], [1, 100]]
    param_names = ["format", "events", "files"]

    def setup_cache(self):
        for params in itertools.product(*self.params):
            write_ticks(_folder(*params), *params)

    def track_time_over_loading(self, *params):
        jobs = (estimate_from_files, load_time_column)
        ours, theirs = (
            min(seconds(lambda job=job: job(_folder(*params))) for _ in range(2)) for job in jobs
        )
        return ours / theirs

    def track_peak_memory(self, *params):
        return peak_megabytes_from_files(_folder(*params))

    track_time_over_loading.unit = "ratio"
    track_peak_memory.unit = "MB"
