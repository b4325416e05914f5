from mubridge_edge.setup.bdf import BdfWriter


def write_bdf(recording, path):
    with BdfWriter(path, recording.channels, 250, simulated=True) as writer:
        for event in recording.events:
            writer.annotate(event)
        writer.write(recording.counts(recording.channels, 250))
    return path
