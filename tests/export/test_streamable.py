"""What `export_stream` asks of a classifier."""

import pytest

from mubridge_edge.board.specs import CYTON
from mubridge_edge.control.model import Model
from mubridge_export.filters import Band
from mubridge_export.frontend import FrontEnd
from mubridge_export.stream import TOLERANCE, Streamable, export_stream
from mubridge_export.summaries import Power


class PowerShares:
    """Each channel's share of the power. It has the two methods and nothing else."""

    def predict_features(self, features):
        power = features[:, 0]
        return power / power.sum(1, keepdims=True)

    def emit(self, graph, features):
        return graph.op("Div", features, graph.total(features, 1))


class Inheriting(PowerShares, Streamable):
    pass


class Coarse(PowerShares, Streamable):
    def __init__(self):
        self.self_test_tolerance = 0.03


@pytest.mark.parametrize("kind, tolerance", [(PowerShares, TOLERANCE), (Inheriting, TOLERANCE), (Coarse, 0.03)])
def test_the_self_test_takes_the_classifiers_tolerance_or_the_default(kind, tolerance):
    front_end = FrontEnd(CYTON.rate_hz, CYTON.hop, (Band(8, 30),), Power(100))
    content = export_stream(kind(), front_end, CYTON, ["C3", "C4"], ["idle", "grasp"])
    assert Model(content).metadata.self_test["tolerance"] == tolerance
