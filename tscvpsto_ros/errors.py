"""Why a request was refused or a move was stopped."""

from enum import IntEnum


class ErrorCode(IntEnum):
    """The `PlanToPose` action has the same constants. A result's status is the name in lower case."""

    OK = 0
    INVALID_GOAL = 1
    GOAL_UNREACHABLE = 2
    GOAL_IN_COLLISION = 3
    START_OUT_OF_LIMITS = 4
    START_IN_COLLISION = 5
    NO_PATH = 6
    TIMEOUT = 7
    CANCELED = 8
    PREEMPTED = 9
    INVALID_INPUT = 10
    INTERNAL_ERROR = 11
    OVERLOAD = 12
    EXCESSIVE_TILT = 13
    NO_JOINT_STATES = 20
    NO_MAP = 21
    INVALID_MAP = 22
    INVALID_PAYLOAD = 23
    FRAME_ERROR = 24
    CLOCK_ERROR = 25
    SENSOR_FAULT = 26
    INVALID_TRAJECTORY = 30
    TRACKER_LOST = 31
    TRACKING_FAILED = 32
    PATH_BLOCKED = 33
    SOLVER_FAILED = 34
    VALVES_DISABLED = 35
    VALVE_FAULT = 36
    COLLISION = 37
    MODEL_MISMATCH = 38
    NO_GRIP = 39
    LOAD_LOST = 40


# The endings that someone has asked for. Any other is a fault, and outweighs them.
REQUESTED = (ErrorCode.CANCELED, ErrorCode.PREEMPTED)


class CraneError(Exception):
    """The base of every error that this package raises on purpose. `str()` gives the cause."""

    def __init__(self, code: ErrorCode, message: str) -> None:
        super().__init__(code, message)
        self.code = code
        self.message = message

    def __str__(self) -> str:
        return self.message


class InputError(CraneError):
    """A file or a value that cannot be used."""

    def __init__(self, message: str, code: ErrorCode = ErrorCode.INVALID_INPUT) -> None:
        super().__init__(code, message)
        # Pickling rebuilds an exception from its args.
        self.args = (message, code)
