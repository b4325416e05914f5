"""One small simulated recording, written in every format from each format's description."""

import struct

import mne
import numpy as np
from scipy import io

from mubridge_edge.board.specs import UV_PER_COUNT

NAMES, RATE = ["C3", "Cz", "C4"], 250
SIGNAL_UV = np.random.default_rng(0).normal(0, 20, (3, 1000)).round(1)
CUES = [(1.0, "1"), (2.5, "2")]
WIDE_UV = np.random.default_rng(1).normal(5000, 20, (16, 600)).round(2)


def raw():
    names, kinds = ["EEG c3-Ref", "CZ", "C4.", "EOG left"], ["eeg"] * 4
    made = mne.io.RawArray(np.vstack([SIGNAL_UV, SIGNAL_UV[:1]]) * 1e-6, mne.create_info(names, RATE, kinds), verbose=0)
    return made.set_annotations(mne.Annotations([c[0] for c in CUES], 0.5, [c[1] for c in CUES]))


def gdf(path):
    def each(form, value):
        return struct.pack(f"<{form}", value) * 3

    fixed = b"GDF 1.25" + b"X X".ljust(80) + b" " * 80 + b"2020010112000000" + struct.pack("<q", 1024) + bytes(44)
    fixed += struct.pack("<qIII", 4, 1, 1, 3)
    table = b"".join(name.encode().ljust(16) for name in NAMES) + b" " * 240 + b"uV".ljust(8) * 3
    table += each("d", -3276.7) + each("d", 3276.7) + each("q", -32767) + each("q", 32767) + b" " * 240
    table += each("I", RATE) + each("I", 3) + bytes(96)
    records = np.rint(SIGNAL_UV * 10).astype("<i2").reshape(3, 4, RATE).swapaxes(0, 1).tobytes()
    events = b"\1" + RATE.to_bytes(3, "little") + struct.pack("<3I2H", 2, 251, 626, 1, 2)
    path.write_bytes(fixed + table + records + events)


def xdf(path, claimed=1000, names=("amp",), dropout_s=0.0):
    def chunk(tag, stream, content):
        return struct.pack("<BIHI", 4, len(content) + 6, tag, stream) + content

    def header(stream, name, kind, count, rate, form, desc=""):
        fields = {"name": name, "type": kind, "channel_count": count, "nominal_srate": rate, "channel_format": form}
        xml = "".join(f"<{key}>{value}</{key}>" for key, value in (fields | {"desc": desc}).items())
        return chunk(2, stream, f"<?xml version='1.0'?><info>{xml}</info>".encode())

    desc = "".join(f"<channel><label>{n}</label><unit>microvolts</unit><type>EEG</type></channel>" for n in NAMES)
    rows = b"".join(
        struct.pack("<Bd3f", 8, 500 + i / RATE + dropout_s * (i > 500), *row) for i, row in enumerate(SIGNAL_UV.T)
    )
    marks = b"".join(
        struct.pack("<BdBB", 8, 500 + onset + dropout_s * (onset > 2), 1, 1) + label.encode() for onset, label in CUES
    )
    content = b"XDF:" + header(1, "cues", "Markers", 1, 0, "string") + chunk(3, 1, struct.pack("<BI", 4, 2) + marks)
    for stream, name in enumerate(names, 2):
        content += header(stream, name, "EEG", 3, RATE, "float32", f"<channels>{desc}</channels>")
        content += chunk(3, stream, struct.pack("<BI", 4, claimed) + rows)
    path.write_bytes(content)


def competition(path, iva):
    classes = np.array(["1", "2"], object)
    marks = (
        {"pos": [251, 626, 900], "y": [1, 2, np.nan], "className": classes}
        if iva
        else {"pos": [251, 626], "y": [-1, 1]}
    )
    about = {"fs": RATE, "clab": np.array(NAMES, object)} | ({} if iva else {"classes": classes})
    io.savemat(path, {"cnt": np.rint(SIGNAL_UV.T * 10).astype(np.int16), "mrk": marks, "nfo": about}, appendmat=False)


def table_rows():
    marks = {round(onset * RATE): label for onset, label in CUES}
    rows = [
        [f"{i / RATE:.3f}", *(f"{v:.1f}" for v in row), "7.5", marks.get(i, "0")] for i, row in enumerate(SIGNAL_UV.T)
    ]
    return [["time", *(f"{name} (uV)" for name in NAMES), "EOG", "marker"], *rows]


def joined(rows, delimiter=","):
    return "".join(delimiter.join(map(str, row)) + "\n" for row in rows)


def brainflow_rows(count, marker=True):
    step = count // 8
    return [
        [i * step % 256, *row[:count], 0, 0, 1, 192, *[0] * 9, 1.7e9 + i * step / 250, *[3.0 * (i == 250)] * marker]
        for i, row in enumerate(WIDE_UV.T)
    ]


def gui(version, count):
    rate, flow = 2000 // count, brainflow_rows(count, version not in ("5.0", "6 converted"))
    head = ["%OpenBCI Raw EEG Data", "%" if version < "4" else f"%Number of channels = {count}"]
    head.append(f"%Sample Rate = {rate}.0 Hz")
    if version < "5":
        aux = {"3 digital": [0] * 5, "4 marker": None}.get(version, [0, 0, 0])
        rows = [[*row[: count + 1], *(aux or [row[-1]])] for row in flow]
        ends = [["12:00:53.329", round(row[count + 14] * 1000)][: int(version[0]) - 2] for row in flow]
        return joined(
            [[line] for line in [*head, "%First Column = SampleIndex"]] + [*map(list.__add__, rows, ends)], ", "
        )
    names = ["Sample Index", *(f"EXG Channel {i}" for i in range(count))]
    names += ["Other"] * (len(flow[0]) - count)
    if version == "6 converted":
        rows = [names[:-1], *([*row[:-1], row[-1] * 1000] for row in flow)]
    else:
        rows = [
            ["0.0"] * len(names) if version == "5 zeros" else names,
            *([*r, "2024-01-24 16:28:35.318"] for r in flow),
        ]
    return joined([[line] for line in [*head, "%Board = OpenBCI_GUI$BoardCytonSerial"]] + rows, ", ")


def sd_card(count):
    counts = np.rint(WIDE_UV[:count].T / UV_PER_COUNT).astype(int)
    rows = [
        [f"{i % 256:02X}", *(f"{v:06X}" for v in row), *["FFB0"] * 3 * (i % 10 == 0)] for i, row in enumerate(counts)
    ]
    return f"%STOP AT\n00010C2B\n{joined(rows)}58,036A".encode() + b"\xff" * 9000
