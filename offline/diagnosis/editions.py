"""Where the defaults of edition 2 would help a spec that does not ask for them."""

from __future__ import annotations

from dataclasses import replace

from zonotube.offline.spec import Spec
from zonotube.offline.text import listed


def edition_gains(spec: Spec) -> str:
    """What `edition = 2` would do, as verbs. Empty if it would change nothing."""
    new = replace(spec, edition=max(spec.edition, 2))
    gains = {
        "learn any lag or dead time": new.searches_memory != spec.searches_memory,
        "follow setpoints with no steady offset": new.tracking != spec.tracking,
        "plan with less work": new.growing != spec.growing,
        "clear the keep-outs between samples": spec.keep_outs and new.clear_path != spec.clear_path,
    }
    return listed([gain for gain, applies in gains.items() if applies])
