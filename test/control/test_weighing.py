"""Efforts that a driver gets wrong must not decide what is in the jaws."""

import numpy as np
import pytest
from closed_loop_rig import LOG, at_speed

from tscvpsto_ros.control.estimation.scale import Scale
from tscvpsto_ros.crane.load import Holding, Weight


@pytest.mark.parametrize("factor", [1.0, -1.0, 1e-3, 1e3])
def test_only_efforts_that_fit_the_crane_are_used(crane, factor):
    loop, scale = at_speed(crane, 0.5), Scale(crane)
    scale.renew(may_hold=True)
    for _ in range(40):
        scale.take(factor * loop.machine.efforts(), loop.tracker._state)
        loop.step()
    mass, deviation = scale.wood
    assert (
        np.isfinite(deviation) == (factor == 1.0) and abs(mass - loop.machine.log_masses[0]) < 2.5 * deviation
    )


def test_the_stated_mass_stands_until_the_weighed_one_is_clearly_another():
    assert Weight(Holding.HOLDING, 1.2 * LOG.mass, 0.15 * LOG.mass).applied_to(LOG) == LOG
    assert Weight(Holding.UNKNOWN, 5 * LOG.mass, 1.0).applied_to(LOG) == LOG
    assert 5.0 <= Weight(Holding.HOLDING, 5 * LOG.mass, 0.2 * LOG.mass).applied_to(LOG).mass / LOG.mass < 5.5
