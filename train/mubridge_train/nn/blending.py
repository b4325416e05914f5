"""Training a network on minutes of EEG: blended windows, a teacher, and averaged weights.

A network has thousands of weights and a calibration has dozens of trials, so the network is never shown
the same window twice. No trials are held out to choose the best pass, since so few would choose by luck.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import torch
from torch import nn
from torch.nn import functional
from torch.optim.swa_utils import AveragedModel

from mubridge_train.nn.learning import BATCH, best_device
from mubridge_train.progress import shown

WEIGHT_DECAY = 0.01
JITTER = 0.2  # about how far each channel of a taught window is moved, as a share of its size

_AVERAGED_EVERY = 4  # steps, in the second half of the training
_SETTLING_BATCHES = 20  # for batch normalisation to measure the averaged network


class Teacher(NamedTuple):
    """A classifier whose answers the network learns to give.

    Attributes
    ----------
    probabilities : callable
        From windows, shape (windows, channels, samples), to shape (windows, classes).
    share : float
        How much of each batch it labels, from 0 to 1.
    """

    probabilities: Callable[[np.ndarray], np.ndarray]
    share: float


class Blender:
    """Makes new training windows out of those that there are.

    What tells imagery is power, which adds up when two signals do, and which neither a change of sign
    nor a reversal in time affects. So a batch holds sums of two windows, labelled by the share that
    each has of the power. For a teacher, the channels of a sum are also mixed a little at random, which
    shows the network how the teacher's answer changes in every direction.

    Parameters
    ----------
    crops : ndarray, shape (crops, channels, samples)
        Scaled to about unit variance.
    labels : ndarray of int, shape (crops,)
        The number of each crop's class.
    n_classes : int
        How many the network has.
    seed : int
        Seeds every draw.
    teacher : Teacher, optional
        Labels a share of each batch.
    mirror : (list of int, list of int), optional
        As `mirrored` gives it. Half of the windows are then swapped left for right.
    others : Blender, optional
        Of other people's windows, with their own labels. It makes half of each batch.
    """

    def __init__(
        self,
        crops: np.ndarray,
        labels: np.ndarray,
        n_classes: int,
        seed: int,
        teacher: Teacher | None = None,
        mirror: tuple[list[int], list[int]] | None = None,
        others: Blender | None = None,
    ) -> None:
        self._crops = crops
        self._targets = np.eye(n_classes)[labels]
        self._random = np.random.default_rng(seed)
        self._teacher = teacher
        self._mirror = mirror
        self._others = others

    def real(self) -> tuple[np.ndarray, np.ndarray]:
        """Draw a batch of windows as they are, but for their sign and side.

        Returns
        -------
        windows : ndarray, shape (batch, channels, samples)
            A copy.
        targets : ndarray, shape (batch, classes)
            One for each window's class, and zero for the others.
        """
        drawn = self._random.integers(len(self._crops), size=BATCH)
        windows = self._crops[drawn] * self._random.choice([-1.0, 1.0], (BATCH, 1, 1))
        targets = self._targets[drawn]
        if self._mirror:
            channel_order, class_order = self._mirror
            swapped = self._random.random(BATCH) < 0.5
            windows[swapped] = windows[swapped][:, channel_order]
            targets[swapped] = targets[swapped][:, class_order]
        return windows, targets

    def blended(self) -> tuple[np.ndarray, np.ndarray]:
        """Make a batch to train on.

        Returns
        -------
        windows : ndarray, shape (batch, channels, samples)
            New ones.
        targets : ndarray, shape (batch, classes)
            Probabilities.
        """
        first, first_targets = self.real()
        second, second_targets = self.real()
        shares = self._random.random((BATCH, 1))
        windows = np.sqrt(shares[..., None]) * first + np.sqrt(1 - shares[..., None]) * second
        targets = shares * first_targets + (1 - shares) * second_targets
        if self._teacher and (n_taught := round(self._teacher.share * BATCH)):
            windows[:n_taught] = self._jittered(windows[:n_taught])
            targets[:n_taught] = self._teacher.probabilities(windows[:n_taught])
        windows[::2] = windows[::2, :, ::-1]
        if self._others:
            theirs = self._random.permutation(BATCH) < BATCH // 2
            other_windows, other_targets = self._others.blended()
            windows[theirs] = other_windows[theirs]
            targets[theirs] = other_targets[theirs]
        return windows, targets

    def _jittered(self, windows: np.ndarray) -> np.ndarray:
        n_windows, n_channels, _ = windows.shape
        noise = self._random.normal(0, JITTER / np.sqrt(2 * n_channels), (n_windows, n_channels, n_channels))
        return windows + (noise + noise.swapaxes(1, 2)) @ windows


def learn_blended(
    network: nn.Module, blender: Blender, passes: int, batches: int, learning_rate: float, title: str | None = None
) -> list[float]:
    """Train a network with AdamW, and leave it with the mean of its weights over the second half.

    Parameters
    ----------
    network : torch.nn.Module
        From windows to logits. It is left on the CPU in evaluation mode.
    blender : Blender
        Gives the batches.
    passes : int
        How many times ``batches`` to train for.
    batches : int
        In each pass.
    learning_rate : float
        AdamW's step size.
    title : str, optional
        If given, a progress bar with this title is shown.

    Returns
    -------
    list of float
        The mean training loss of each pass.
    """
    device = best_device()

    def tensor(values: np.ndarray) -> torch.Tensor:
        return torch.as_tensor(values, dtype=torch.float32, device=device)

    network.to(device).train()
    optimiser = torch.optim.AdamW(network.parameters(), learning_rate, weight_decay=WEIGHT_DECAY)
    averaged = AveragedModel(network)
    losses: list[float] = []
    for _ in shown(range(passes), title or "", title is not None):
        for _ in range(batches):
            windows, targets = blender.blended()
            loss = functional.cross_entropy(network(tensor(windows)), tensor(targets))
            optimiser.zero_grad()
            loss.backward()
            optimiser.step()
            losses.append(loss.item())
            steps_left = passes * batches - len(losses)
            if steps_left < len(losses) and steps_left % _AVERAGED_EVERY == 0:
                averaged.update_parameters(network)
    with torch.no_grad():
        for own, mean in zip(network.parameters(), averaged.module.parameters(), strict=True):
            own.copy_(mean)
        for _ in range(_SETTLING_BATCHES):
            network(tensor(blender.blended()[0]))
    network.cpu().eval()
    return np.reshape(losses, (passes, batches)).mean(1).tolist()
