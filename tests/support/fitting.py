"""A model file for a test that reads no score and gives no command."""

from mubridge_train.pipeline.trainer import Trainer


def fitted(recordings, settings, pool=None):
    """The graph and wearer profile that `train` would give, without the fits that choose a threshold."""
    trainer = Trainer(recordings, settings, pool)
    return trainer.fit(trainer.runs).content
