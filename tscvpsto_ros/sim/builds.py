"""The cranes that one crane file may turn out to be.

The envelope of `soft` and `stiff` is that of Geryyy/crane_model (doc/mismatch_envelope.md). It has no figures
for the telescope. Those of `worn` and `weak` are assumed.
"""

import math
from dataclasses import dataclass, fields, replace

import numpy as np

from tscvpsto_ros.crane.dynamics import Dynamics
from tscvpsto_ros.errors import InputError

DROOP_LOAD = 150e3  # N m on the boom, at which `Build.droop` is given
LATEST = 2.0  # s: the most for `Build.late`

_SAME, _NONE = (1.0,) * 5, (0.0,) * 5


@dataclass(frozen=True)
class Build:
    """How a crane differs from its file. Tuples have five entries: slew, boom, arm, telescope and rotator."""

    stiffness: tuple[float, ...] = _SAME  # factors on k
    damping: tuple[float, ...] = _SAME  # factors on d
    pump: float = 1.0  # factor on the supply
    dead_band: float = 1.0  # factor on each valve's
    hysteresis: float = 0.0  # share of a spool's stroke between a rising and a falling command
    backlash: tuple[float, ...] = _NONE  # rad or m of play in all, between piston and joint
    late: tuple[float, ...] = _NONE  # s by which the oil follows the spool; no valve reports this
    droop: float = 0.0  # share by which the boom rises slower and sinks faster at DROOP_LOAD
    creep: float = 0.0  # rad/s at which the boom's oil leaks
    encoder_step: float = 0.0  # rad or m, of all seven sensors; 0 for none
    encoder_rate: float = 0.0  # Hz at which they are read, to be repeated in between; 0 for every sample

    def __post_init__(self) -> None:
        for field in fields(self):
            values, shape = np.array(getattr(self, field.name), dtype=float), np.shape(field.default)  # type: ignore[arg-type]
            if values.shape != shape or not (np.isfinite(values) & (values >= 0)).all():
                count = "five finite numbers" if shape else "a finite number"
                raise InputError(f"a build's {field.name} must be {count} of 0 or more, got {values}")
        if not min(*self.stiffness, *self.damping) > 0 or max(self.late) > LATEST:
            raise InputError(
                f"a build needs a stiffness and a damping above 0, and may be {LATEST:g} s late at most"
            )

    def dynamics(self, filed: Dynamics) -> Dynamics:
        """The file's figures with this build's factors."""
        return replace(
            filed,
            stiffness=filed.stiffness * self.stiffness,
            damping=filed.damping * self.damping,
            valves=replace(filed.valves, dead_band=filed.valves.dead_band * self.dead_band),
        )


BUILDS: dict[str, Build] = {
    "identified": Build(),
    "soft": Build(stiffness=(0.63, 0.7, 0.5, 1.0, 0.35), damping=(0.84, 0.4, 0.7, 1.0, 0.13)),
    "stiff": Build(stiffness=(1.25, 1.5, 3.0, 1.0, 1.72), damping=(2.2, 2.3, 2.4, 1.0, 3.3)),
    "worn": Build(
        pump=0.88,
        hysteresis=0.03,
        backlash=(math.radians(0.25), 0.0, 0.0, 0.0, math.radians(1.5)),
        late=(0.0, 0.0, 0.0, 0.15, 0.0),
        droop=0.2,
        creep=0.25e-3,
        encoder_step=math.radians(0.1),
        encoder_rate=50.0,
    ),
    "weak": Build(pump=0.65),
    "exact": Build(dead_band=0.0),
}


def find_build(build: str | Build) -> Build:
    """The build of that name, or `build` itself."""
    if isinstance(build, Build):
        return build
    if build not in BUILDS:
        raise InputError(f"the build must be one of {', '.join(BUILDS)}, got {str(build)[:80]!r}")
    return BUILDS[build]
