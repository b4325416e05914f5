from mubridge_train.decoders.bandpower import BandPowerDecoder
from mubridge_train.decoders.base import Decoder
from mubridge_train.decoders.context import DecoderContext
from mubridge_train.decoders.csp import CspDecoder
from mubridge_train.decoders.fbcsp import FbcspDecoder
from mubridge_train.decoders.fusion import SegmentFusion
from mubridge_train.decoders.guided import GuidedDecoder
from mubridge_train.decoders.haar import HaarDecoder
from mubridge_train.decoders.heads import VectorDecoder
from mubridge_train.decoders.network import EegNetDecoder, ShallowDecoder
from mubridge_train.decoders.rcsp import RcspDecoder
from mubridge_train.decoders.riemann import RiemannDecoder
from mubridge_train.decoders.sparse import SparseDecoder
from mubridge_train.decoders.tfpo import TfpoDecoder
from mubridge_train.registry import make_decoder, register_decoder

__all__ = [
    "BandPowerDecoder",
    "CspDecoder",
    "Decoder",
    "DecoderContext",
    "EegNetDecoder",
    "FbcspDecoder",
    "GuidedDecoder",
    "HaarDecoder",
    "RcspDecoder",
    "RiemannDecoder",
    "SegmentFusion",
    "ShallowDecoder",
    "SparseDecoder",
    "TfpoDecoder",
    "VectorDecoder",
    "make_decoder",
    "register_decoder",
]
