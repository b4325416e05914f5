from unittest import mock

import pytest

from mubridge_bridge import SafetyLayer, SimulatedHand, simulated_rig


@pytest.mark.parametrize("before", ["lock", "emergency_stop", "permit"])
def test_no_call_reaches_a_hand_that_was_given_back(before):
    hand = mock.Mock(wraps=SimulatedHand(), beat_s=None, has_open_button=False, known_positions={})
    safety = SafetyLayer(simulated_rig(["go"]), hand, watchdog=False)
    getattr(safety, before)()
    safety.close()
    assert hand.method_calls[-1] == mock.call.close()
    hand.reset_mock()
    safety.lock()
    safety.unlock()
    safety.emergency_stop(release=True)
    assert not (safety.reset() or safety.open() or safety.permit() or safety.command("go"))
    safety.tick()
    assert hand.method_calls == []
