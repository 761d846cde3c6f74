"""What makes an earlier release's checkpoint usable."""

import re

import numpy as np

from hmjax.smm.monitor import State

# Bundled files, by the start of their hash, that a release revised without changing any estimate.
REVISED = {"parameters.participation": "9e2864fad5b8c829"}


def from_format_1(old: State) -> State:
    """Sweeps keep their results. A search goes on from its best point, with its history."""
    renamed = {
        "['done']": "done",
        "['results'][0]": "loss",
        "['results'][1]": "status",
        "['search'].found.values": "values",
        "['history']": "natural history",
    }
    new = {}
    for key, array in old.items():
        stage, name = re.split(r"(?=\[)", key, maxsplit=1)
        if name in renamed:
            new[f"{stage}: {renamed[name]}"] = array
        elif name == "['members']":
            ended = np.flatnonzero(old[f"{stage}['results'].outcome"])
            points = dict(zip(ended, old[f"{stage}['results'].values"][ended], strict=True))
            points |= zip(array, old[f"{stage}['pool'].found.values"], strict=True)
            new |= {f"{stage}: {member}/values": values for member, values in points.items()}
    return new


def from_format_2(old: State) -> State:
    """Sweeps and ended searches keep their results. Others go on from their best points."""
    renamed = {"point": "state.point", "origin": "plan.origin", "history": "history"}
    new = {}
    for key, array in old.items():
        owner, name = re.split(r"(?<=: )(?!\d+/)|(?<=/)", key, maxsplit=1)
        if f"{owner}origin" not in old:  # only a search in progress has one
            new[key] = array
        elif name in renamed:
            new[owner + renamed[name]] = array
    return new
