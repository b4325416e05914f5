from mubridge_train.scores.evaluation import Evaluation, evaluate
from mubridge_train.scores.metrics import score, self_paced_scores, trial_scores
from mubridge_train.scores.streams import Stream, stream_run

__all__ = ["Evaluation", "Stream", "evaluate", "score", "self_paced_scores", "stream_run", "trial_scores"]
