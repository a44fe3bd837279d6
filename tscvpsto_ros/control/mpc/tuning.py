"""The MPC's weights and margins. Joints are weighed by how far they move the tip, so these suit any crane."""

from typing import NamedTuple


class Tuning(NamedTuple):
    """Weights are per second of the horizon."""

    tracking: float = 2.0  # the tip's squared error in metres
    most_tracking: float = 30.0  # what that rises to while the crane is about to catch on an obstacle
    posture: float = 0.15  # each joint's own error, as a share of that
    sway: float = 5.0  # the swing's angle from rest, in rad
    sway_rate: float = 1.0
    acceleration: float = 0.0012
    jerk: float = 0.001
    caution: float = 0.1  # 1/s²: more weight on jerk the longer settling takes, which ends any ringing
    terminal: float = 0.5  # s that the horizon's last instant counts for
    arrival: float = 30.0  # more weight on all of the errors at the goal,
    arrival_delay: float = 0.5  # in full from this many seconds after the reference's end
    arrival_notice: float = 1.3  # and this many seconds from now
    lead: float = 0.15  # s by which the commands start before a motion whose swing is planned
    sway_allowance: float = 0.01  # rad by which the swing may exceed the peak of one that is planned
    sway_stiffness: float = 300.0
    unplanned_sway: float = 0.0  # rad to which a swing that is not planned is held, unless this is 0
    patience: float = 0.18  # s by which the crane may trail the reference before that waits for it
    urge: float = 0.12  # m²/s²: keeps the reference moving where it is slow
    inertia: float = 0.0012  # on the change from the last solution, where the linearisation is good
    progress_inertia: float = 0.2
    hard_stiffness: float = 3000.0  # on each broken limit or margin
    soft_stiffness: float = 8.0  # on the wish for more clearance at speed
    speed_clearance: float = 0.08  # s: that wish, in metres for each m/s
    doubt_clearance: float = 0.09  # s: likewise, more of both margin and wish, while nothing is learnt
    most_clearance: float = 0.3  # m
    corridor: float = 0.22  # m by which the tip may leave the path
    corridor_stiffness: float = 300.0
    end_stop_sway: float = 0.4  # m of more clearance for each radian of swing, which bends the joints
    end_stop_time: float = 0.15  # s that a joint stays away from its end stop at its present speed
    speed_share: float = 0.95  # of a velocity limit, for the predicted motion
    speed_stiffness: float = 100.0
    descent_speed: float = 0.45  # m/s of the tip, where the load may touch down
    pump_share: float = 0.99  # of the supply
    tipping_share: float = 0.88  # of what would tip the vehicle
    tipping_stiffness: float = 1000.0

    def for_planned_swing(self) -> "Tuning":
        """Where the swing is planned, following the path closely is also the way to still the load."""
        return self._replace(tracking=6.0, jerk=0.0006)

    def for_jog(self) -> "Tuning":
        """The operator expects a straight line, so the load is stilled along that unless it swings far."""
        return self._replace(
            tracking=8.0,
            jerk=0.0006,
            corridor=0.03,
            corridor_stiffness=150.0,
            patience=0.1,
            unplanned_sway=0.16,
            sway_stiffness=1000.0,
        )

    def undamped(self) -> "Tuning":
        """Without the wish to still the load. It is still kept clear of obstacles."""
        return self._replace(sway=0.0, sway_rate=0.0)
