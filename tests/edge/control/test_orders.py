"""Reaching a running hand: `tell`, `stop` and keys."""

import contextlib
import fcntl
import json
import os
import select
import socket
import stat
import termios
import types

import pytest

from checkout import STORED
from microcontroller import RIG_TEXT
from mubridge_bridge import SimulatedHand, simulated_rig
from mubridge_edge import cli
from mubridge_edge.control.loop import ControlLoop
from mubridge_edge.control.model import Model
from mubridge_edge.control.panel.control_socket import Listener, find_runs, tell
from mubridge_edge.control.panel.keyboard import Keyboard
from mubridge_edge.control.panel.orders import MAX_CLIENTS, OrderDesk, Orders
from mubridge_edge.control.panel.service import Operator
from mubridge_edge.control.verdict import wearing_lines
from mubridge_edge.errors import InputError
from mubridge_export.stream import amend
from mubridge_train.pipeline.thresholds import NEVER, at_threshold
from scripted import ScriptedModel

pytestmark = pytest.mark.usefixtures("clock")


@contextlib.contextmanager
def served(path=None, devices=()):
    """A closed hand whose loop never turns, as while it waits for a board."""
    hand = SimulatedHand()
    hand.known_positions = dict.fromkeys(simulated_rig(["go"]).joints, 1.0)
    with (
        ControlLoop(ScriptedModel(), None, simulated_rig(["go"]), hand) as loop,
        contextlib.closing(Listener(path and str(path))) as listener,
        OrderDesk(Orders(loop, devices), listener, None),
    ):
        yield types.SimpleNamespace(hand=hand, safety=loop.safety, path=listener.path)


def told(capsys, *words):
    status = cli.main(["tell", *map(str, words)])
    out, err = capsys.readouterr()
    return status, out + err


def test_every_order(clock, capsys):
    def status():
        return json.loads(told(capsys, "status")[1])

    assert "No run of yours" in told(capsys, "open")[1]
    with served() as run:
        found = status()
        assert (
            found["positions"]["index"] == 1 and found["grip"] == "fist" and found["evidence"] == {"idle": 0, "go": 0}
        )
        for order, reason in (("lock", "locked"), ("stop", "emergency stop"), ("open", "emergency stop")):
            assert told(capsys, order)[0] == 0 and status()["reason"] == reason
        run.hand.stop_button = True
        run.safety.open()
        clock.wait_for(lambda: not status()["opening"])
        assert not any(status()["positions"].values())
        assert told(capsys, "reset") == (1, "error: Cannot reset: the stop button is still down.\n")
        run.hand.stop_button = False
        for order, reason in (("reset", "locked"), ("unlock", "unlocked")):
            assert told(capsys, order)[0] == 0 and status()["reason"] == reason
        assert "there is no order" in tell(run.path, "close")["refused"]
    assert not find_runs() and not run.path.exists()


def test_only_the_owner_can_use_the_socket(monkeypatch):
    with served() as run:
        assert stat.S_IMODE(run.path.stat().st_mode) == 0o600
        monkeypatch.setattr("mubridge_edge.control.panel.control_socket._user_of", lambda client: 4242)
        with pytest.raises(InputError, match="No run answers"):
            tell(run.path, "open")
        assert not run.safety.openings


def test_a_socket_replaces_only_a_dead_one(own_folders):
    path = own_folders / "mine"
    path.write_text("notes")
    with pytest.raises(InputError, match="not a socket"):
        Listener(str(path))
    assert path.read_text() == "notes"
    path.unlink()
    with socket.socket(socket.AF_UNIX) as killed:
        killed.bind(str(path))
    with served(path):
        with pytest.raises(InputError, match="Another program"):
            Listener(str(path))
        assert find_runs() == [path]
    own_folders.chmod(0o777)
    with pytest.raises(InputError, match="not this user's alone"):
        Listener()


def test_stuck_and_babbling_clients_shut_nobody_out():
    with served() as run, contextlib.ExitStack() as clients:
        for number in range(2 * MAX_CLIENTS):
            client = clients.enter_context(socket.socket(socket.AF_UNIX))
            client.connect(str(run.path))
            client.sendall([b"", b"ope", b"status\n", b"\xff" * 9000][number % 4])  # and none of them reads
        assert tell(run.path, "lock")["locked"] and not run.safety.openings


def test_with_two_runs_only_stop_needs_no_choice(own_folders, capsys):
    with served(own_folders / "a.sock") as first, served(own_folders / "b.sock") as second:
        assert "Choose one with --control" in told(capsys, "open")[1]
        assert told(capsys, "lock", "--control", first.path)[0] == told(capsys, "stop")[0] == 0
        assert first.safety.latched and second.safety.latched and first.safety.locked != second.safety.locked


@pytest.mark.parametrize("flags, last_call", [([], None), (["--release"], "release"), (["--open"], "drive")])
def test_stop_reaches_the_run_of_its_rig(own_folders, tmp_path, flags, last_call):
    (tmp_path / "rig.toml").write_text(RIG_TEXT)
    with served(own_folders / "a.sock", ["mcu other"]) as other, served(None, ["mcu /dev/ttyACM0"]) as own:
        assert cli.main(["stop", "--rig", str(tmp_path / "rig.toml"), *flags]) == 0
        assert own.safety.latched and not other.safety.latched
        assert next((call for _, call, _ in list(own.hand.history)), None) == last_call


def test_stop_does_not_claim_to_have_stopped_a_run_that_it_cannot_reach(tmp_path, capsys):
    (tmp_path / "rig.toml").write_text(RIG_TEXT.replace("/dev/ttyACM0", f"{tmp_path}/port"))
    with open(tmp_path / "port", "w") as port:
        fcntl.flock(port, fcntl.LOCK_EX)
        assert cli.main(["stop", "--rig", str(tmp_path / "rig.toml")]) == 1
    assert "nothing was stopped" in capsys.readouterr().err


def test_a_lock_outlives_a_restart(tmp_path):
    for expected, then in ((False, "lock"), (True, "unlock"), (False, "unlock")):
        with served() as run, Operator(tmp_path / "stopped") as operator:
            operator.obey(run.safety)
            assert run.safety.locked == expected
            getattr(run.safety, then)()
            operator.obey(run.safety)


@pytest.mark.parametrize(
    "typed, orders",
    [
        ("o", ["open"]),
        ("Lu", ["lock", "unlock"]),
        (" r", ["stop", "reset"]),
        ("rs", ["stop"]),
        ("clear", []),
        ("run", []),
        ("cd s", ["stop", "stop"]),
        (["\x1bOR", "\x1b[1;5D", "\x1bo"], []),
        (["pasted or not"], ["stop"] * 3),
    ],
    ids=ascii,
)
def test_keys_count_and_stray_typing_can_only_stop(typed, orders, monkeypatch):
    clock = types.SimpleNamespace(now=100.0, monotonic=lambda: clock.now)
    monkeypatch.setattr("mubridge_edge.control.panel.keyboard.time", clock)
    master, client = os.openpty()
    before, keyboard, found = termios.tcgetattr(client), Keyboard(client), []
    for keys in typed:
        os.write(master, keys.encode())
        select.select([client], [], [], 30)
        found += keyboard.read() + keyboard.due()
        clock.now += 0.15
    clock.now += keyboard.wait_s or 0
    assert found + keyboard.due() == orders
    keyboard.close()
    assert termios.tcgetattr(client) == before
    os.close(master), os.close(client)


def test_a_run_says_plainly_what_its_model_lacks(trained):
    def lines(**changes):
        return "\n".join(wearing_lines(Model(amend(trained.content, **changes)).metadata))

    assert "warning" not in lines() and "note" not in lines()
    assert "can never fire" in lines(controller=at_threshold(trained.fit.controller, NEVER))
    assert "no rest class" in lines(classes=("feet", "left", "right"), curve=[])
    stored = Model(STORED / "model-1.onnx").metadata
    assert "holds no profile of its wearer" in "\n".join(wearing_lines(stored))
