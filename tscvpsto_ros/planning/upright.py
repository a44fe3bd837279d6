"""A motion whose swing was not planned, slowed until that swing cannot tip the vehicle."""

import numpy as np

from tscvpsto_ros.errors import CraneError, ErrorCode
from tscvpsto_ros.model.pendulum import pendulum_of
from tscvpsto_ros.planning.chart import RESERVE, chart_of
from tscvpsto_ros.planning.checks.tipping import undamped_share
from tscvpsto_ros.planning.legs import Leg, slowed
from tscvpsto_ros.planning.publish import joined
from tscvpsto_ros.planning.request import Request


def kept_upright(request: Request, legs: list[Leg]) -> list[Leg]:
    if not request.crane.stability:
        return legs
    edges = chart_of(request.crane, request.log, request.hang, reserve=0.0).edges()
    pendulum = pendulum_of(request.crane, request.log, request.hang)
    most = max(1.0 - RESERVE, float(edges.share(request.start)) + RESERVE / 2)
    for factor in 1.12 ** np.arange(20):
        slow = slowed(legs, factor)
        if undamped_share(edges, pendulum, joined([leg.trajectory for leg in slow])) <= most:
            return slow
    raise CraneError(ErrorCode.OVERLOAD, "even at a crawl the load's swing could tip the vehicle")
