import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mubridge_edge.board.hops import HopAssembler
from mubridge_edge.board.packets import PacketFinder, decode, encode
from mubridge_edge.board.specs import CYTON, DAISY


def random_counts(channels, samples, seed=0):
    return np.random.default_rng(seed).integers(-(2**23), 2**23, (channels, samples), dtype=np.int32)


def bytewise(packet):
    return [int.from_bytes(packet[at : at + 3], "big", signed=True) for at in range(2, 26, 3)]


def found_in(stream, chunk):
    finder = PacketFinder()
    return b"".join(run for at in range(0, len(stream), chunk) for run in finder.feed(stream[at : at + chunk]))


def without(stream, *numbers):
    return b"".join(stream[at : at + 33] for at in range(0, len(stream), 33) if at // 33 not in numbers)


@pytest.mark.parametrize("name, count", [("serial_cyton_16packets.raw", 16), ("serial_cyton_corrupt_tail.raw", 73)])
@pytest.mark.parametrize("chunk", [1, 50, 10000])
def test_real_captures(data, name, count, chunk):
    stream = (data / "openbci" / name).read_bytes()
    found = found_in(stream, chunk)
    assert len(found) == 33 * count
    assert decode(found).T.tolist() == [bytewise(stream[33 * i :]) for i in range(count)]


@given(st.integers(0, 999), st.integers(0, 255), st.integers(0xC0, 0xCF), st.integers(1, 400), st.binary(max_size=80))
def test_any_chunking_footer_and_leading_junk(seed, counter, footer, chunk, junk):
    counts = random_counts(8, 40, seed)
    assert np.array_equal(decode(found_in(junk + encode(counts, counter, footer), chunk))[:, -40:], counts)


@given(st.integers(66, 33 * 30), st.integers(0, 70), st.binary(max_size=70), st.integers(1, 200))
def test_damage_costs_only_the_packets_that_it_touches(at, cut, junk, chunk):
    # A payload full of header and footer bytes is the hardest to resynchronise in.
    counts = np.random.default_rng(at).choice([0xA0C0A0 - 2**24, 0xC0A0C0 - 2**24, 0x242424], (8, 40))
    stream = encode(counts)
    found = found_in(stream[:at] + junk + stream[at + cut :], chunk)
    packets = [found[i : i + 33] for i in range(0, len(found), 33)]
    assert found.endswith(stream[-33 * 5 :])
    assert sum(packet in stream for packet in packets) >= 40 - cut // 33 - 3
    assert sum(packet not in stream for packet in packets) <= 1  # with no checksum, one can look whole


@given(st.binary(max_size=3000))
def test_noise_is_never_hoarded(noise):
    finder = PacketFinder()
    finder.feed(noise)
    assert len(finder.pending) < 35


def test_daisy_packets_pair_even_then_odd():
    stream = encode(random_counts(8, 4))
    assert decode(stream, daisy=True)[:, 0].tolist() == bytewise(stream[33:]) + bytewise(stream)


@pytest.mark.parametrize("board", [CYTON, DAISY], ids=lambda board: board.name)
@given(lost=st.integers(4, 300))
def test_a_lost_packet_is_counted_and_shifts_nothing(board, lost):
    counts = random_counts(board.n_channels, 400)
    assembler = HopAssembler(board, board.hop)
    assembler.feed(without(encode(counts), lost), 0.0)
    found = np.hstack([hop.counts for hop in assembler.ready])
    wrong = (found != counts[:, 1 : 1 + found.shape[1]]).any(0)
    assert assembler.lost == 1 and not any(hop.broken for hop in assembler.ready)
    assert 1 <= wrong.sum() <= 2 and wrong[lost // board.packets_per_sample - 1]


def test_the_clock_finds_a_loss_that_the_counter_cannot():
    stream, assembler = encode(random_counts(8, 700)), HopAssembler(CYTON, 25)
    assembler.feed(stream[: 33 * 100], 0.4)
    assembler.feed(stream[33 * 612 :], 2.8)
    assert assembler.lost == 512 and sum(hop.broken for hop in assembler.ready) == 1


def test_a_restart_is_not_a_loss():
    assembler = HopAssembler(CYTON, 25)
    assembler.feed(encode(random_counts(8, 100)) + encode(random_counts(8, 100)), 0.0)
    assert (assembler.restarts, assembler.lost) == (1, 0)
    assert [hop.broken for hop in assembler.ready] == [False] * 3 + [True, False, False]
