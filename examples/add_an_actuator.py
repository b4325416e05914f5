"""Add an actuator of your own, and see the safety layer limit it and stop it.

    python examples/add_an_actuator.py

The gripper and the time are simulated. To drive such a class from EEG, give it and its rig to
`mubridge_edge.ControlLoop(model, open_port, rig, hand)`, which makes the safety layer itself.
"""

from mubridge_bridge import Action, Joint, Rig, SafetyLayer

STEP_S = 0.02
FULL_TURN_DEGREES = 90


class Gripper:
    """A `mubridge_bridge.Hand` that prints what a real one would send to its motor controller.

    Its outputs must start off. Only the safety layer calls it, and any method may raise to report
    a failure, which stops the hand.
    """

    beat_s = None  # for a controller with a watchdog: how often `beat` must be called

    def drive(self, positions):
        """Go to a position from 0 (open) to 1 (closed). It is already within the rig's limits."""
        print(f"ANGLE {positions['jaw'] * FULL_TURN_DEGREES:.0f}")

    def hold(self):
        """Stop where you are."""
        print("HOLD")

    def release(self):
        """Turn the motor off."""
        print("OFF")

    def beat(self):
        """Feed the controller's watchdog."""

    def stop_pressed(self):
        """Whether an emergency stop button is down."""
        return False

    def close(self):
        """Give the device back."""


rig = Rig(
    joints={"jaw": Joint(travel=(0.0, 0.8), max_speed_per_s=2.0)},
    grips={"open": {"jaw": 0.0}, "shut": {"jaw": 1.0}},
    commands={"left": Action("open"), "right": Action("shut")},
)

# On real time, leave out `clock` and `watchdog`: a thread then calls `tick`.
now_s = 0.0
safety = SafetyLayer(rig, Gripper(), clock=lambda: now_s, watchdog=False)

print("A SIMULATED gripper shuts while permission is renewed, but only to the end of its travel:")
safety.permit()
safety.command("right")
for _ in range(25):
    now_s += STEP_S
    safety.permit()  # the control loop does this for every hop of good signal
    safety.tick()

print("Without renewal, permission lapses and it stops on its way open:")
safety.command("left")
for _ in range(25):
    now_s += STEP_S
    safety.tick()

print(f"Stopped at {safety.positions['jaw']:.2f}: {safety.reason}")
safety.close()
