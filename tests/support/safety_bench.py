"""A safety layer and a simulated hand, on a clock that the test sets."""

import itertools

from mubridge_bridge import Action, Joint, Rig, SafetyLayer, SimulatedHand

JOINTS = {"thumb": Joint((0.2, 0.7), 0.5, 0.2), "index": Joint(max_speed_per_s=2)}
GRIPS = {"fist": {"thumb": 1, "index": 1}, "open": {"thumb": 0, "index": 0}}
OPEN, CLOSED = {"thumb": 0.2, "index": 0}, {"thumb": 0.7, "index": 1}
COMMANDS = {
    "close": Action("fist"),
    "open": Action("open"),
    "flip": Action("fist", "toggle", "open"),
    "squeeze": Action("fist", "hold", "open"),
}


class Bench:
    def __init__(self, safe_state="hold", known=None, joints=JOINTS, **traits):
        self.now, self.reasons = 0.0, []
        self.hand = SimulatedHand(lambda: self.now)
        vars(self.hand).update(known_positions=known or {}, **traits)
        rig = Rig(joints, GRIPS, COMMANDS, safe_state)
        self.layer = SafetyLayer(rig, self.hand, self.reasons.append, lambda: self.now, watchdog=False)

    def calls(self, since=0.0):
        """The kinds of call that the hand has had, without repeats."""
        return [call for call, _ in itertools.groupby(call for at, call, _ in self.hand.history if at >= since)]

    def wait(self, seconds, renew=True):
        for _ in range(round(seconds / 0.01)):
            self.now += 0.01
            self.layer.permit() if renew else None
            self.layer.tick()

    def do(self, name, seconds):
        self.layer.permit()
        allowed = self.layer.command(name)
        self.wait(seconds)
        return allowed


def fail(*arguments):
    raise OSError("bus error")


def closed(safe_state="hold", **traits):
    bench = Bench(safe_state, **traits)
    bench.do("close", 1.2)
    return bench
