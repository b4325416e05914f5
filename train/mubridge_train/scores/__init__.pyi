from mubridge_train.scores.evaluation import evaluate
from mubridge_train.scores.metrics import Stream, score, self_paced_scores, stream_run, trial_scores

__all__ = ["Stream", "evaluate", "score", "self_paced_scores", "stream_run", "trial_scores"]
