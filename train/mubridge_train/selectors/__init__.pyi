from mubridge_train.registry import make_selector, register_selector
from mubridge_train.selectors.base import BandSelector, Selector, SelectorContext
from mubridge_train.selectors.fisher import FisherSelector
from mubridge_train.selectors.genetic import GeneticSelector
from mubridge_train.selectors.ics import IcsSelector
from mubridge_train.selectors.nlm import NlmSelector
from mubridge_train.selectors.riemann import RiemannSelector
from mubridge_train.selectors.selection import Selection
from mubridge_train.selectors.spea2 import Spea2Selector
from mubridge_train.selectors.static import StaticSelector
from mubridge_train.selectors.voting import CcsSelector, CnmfSelector

__all__ = [
    "BandSelector",
    "CcsSelector",
    "CnmfSelector",
    "FisherSelector",
    "GeneticSelector",
    "IcsSelector",
    "NlmSelector",
    "RiemannSelector",
    "Selection",
    "Selector",
    "SelectorContext",
    "Spea2Selector",
    "StaticSelector",
    "make_selector",
    "register_selector",
]
