from mubridge_train.reproduce.papers import PAPERS
from mubridge_train.reproduce.results import write_reproduction
from mubridge_train.reproduce.runner import Outcome, Reproduction, Request, run_reproduction
from mubridge_train.reproduce.scoring import Score
from mubridge_train.reproduce.tables import Experiment, Figures, Method, Paper

__all__ = [
    "PAPERS",
    "Experiment",
    "Figures",
    "Method",
    "Outcome",
    "Paper",
    "Reproduction",
    "Request",
    "Score",
    "run_reproduction",
    "write_reproduction",
]
