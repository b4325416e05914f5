from mubridge_edge.board.electrodes import standard_names
from mubridge_train.recordings.places import positions


def test_the_names_are_those_of_mnes_template():
    assert standard_names() == set(positions())
