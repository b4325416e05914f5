"""The training loop."""

from __future__ import annotations

import contextlib
import copy
import math
from collections.abc import Iterator

import numpy as np
import torch
from scipy.special import softmax
from torch import nn
from torch.nn import functional

from mubridge_train.checks import check_choice
from mubridge_train.progress import shown

VALIDATION_SHARE = 0.2  # of each class's trials
BATCH = 32  # crops in a training step, at most

_PREDICTION_BATCH = 64  # crops; bounds the memory


@contextlib.contextmanager
def seeded(seed: int) -> Iterator[None]:
    """Seed PyTorch within a ``with`` block, and give the caller's random state back afterwards.

    Parameters
    ----------
    seed : int
        The seed.

    Yields
    ------
    None
        Once PyTorch is seeded.
    """
    with torch.random.fork_rng(), torch.backends.cudnn.flags(enabled=True, deterministic=True):
        torch.manual_seed(seed)
        yield


def validation_split(labels: np.ndarray, trials: np.ndarray, seed: int) -> np.ndarray:
    """Hold out a fifth of each class's trials, and at least one, with all their crops.

    Parameters
    ----------
    labels : ndarray, shape (crops,)
        The class of each crop, which is a window cut from a trial.
    trials : ndarray of int, shape (crops,)
        The trial of each crop.
    seed : int
        Seeds the choice.

    Returns
    -------
    ndarray of bool, shape (crops,)
        True for the crops that validate.
    """
    random = np.random.default_rng(seed)
    held_out = []
    for name in np.unique(labels):
        own = np.unique(trials[labels == name])
        count = max(round(VALIDATION_SHARE * len(own)), 1)
        held_out.extend(random.permutation(own)[:count].tolist())
    return np.isin(trials, held_out)


def learn(
    network: nn.Module,
    crops: np.ndarray,
    labels: np.ndarray,
    validating: np.ndarray,
    epochs: int = 100,
    learning_rate: float = 1e-3,
    title: str | None = None,
    best_by: str = "loss",
) -> list[float]:
    """Train a network with Adam and cross-entropy, on a GPU if there is one.

    Parameters
    ----------
    network : torch.nn.Module
        Any network from crops to logits. If it has a ``penalty()`` method, as `IcsLayer` does, that
        is added to the loss. It is left on the CPU in evaluation mode, with the weights that
        validated best.
    crops : ndarray, shape (crops, channels, samples)
        Windows cut from the trials, scaled to about unit variance.
    labels : ndarray of int, shape (crops,)
        The number of each crop's class.
    validating : ndarray of bool, shape (crops,)
        True for the crops that are not trained on, and only judge each pass.
    epochs : int, default 100
        How many passes over the training crops.
    learning_rate : float, default 0.001
        Adam's step size.
    title : str, optional
        If given, a progress bar with this title is shown.
    best_by : {"loss", "accuracy"}, default "loss"
        What the best pass is best at. The loss breaks ties in accuracy.

    Returns
    -------
    list of float
        The validation loss after each pass, or with ``accuracy`` the share of validation crops that are wrong.
    """
    check_choice("best_by", best_by, ("loss", "accuracy"))
    device = best_device()
    inputs = torch.as_tensor(crops, dtype=torch.float32)
    targets = torch.as_tensor(labels, dtype=torch.long)
    teaching = torch.as_tensor(np.flatnonzero(~validating))
    judging = torch.as_tensor(np.flatnonzero(validating))
    n_batches = math.ceil(len(teaching) / BATCH)
    network.to(device)
    optimiser = torch.optim.Adam(network.parameters(), learning_rate)
    costs: list[tuple[float, float]] = []
    best_weights = copy.deepcopy(network.state_dict())
    for _ in shown(range(epochs), title or "", title is not None):
        network.train()
        shuffled = teaching[torch.randperm(len(teaching))]
        for batch in shuffled.tensor_split(n_batches):
            optimiser.zero_grad()
            logits = network(inputs[batch].to(device))
            loss = functional.cross_entropy(logits, targets[batch].to(device)) + _penalty(network)
            loss.backward()
            optimiser.step()
        validation_loss, error = _validate(network, inputs[judging], targets[judging])
        cost = (validation_loss if best_by == "loss" else error, validation_loss)
        if cost < min(costs, default=(np.inf, np.inf)):
            best_weights = copy.deepcopy(network.state_dict())
        costs.append(cost)
    network.load_state_dict(best_weights)
    network.cpu().eval()
    return [cost for cost, _ in costs]


def probabilities(network: nn.Module, crops: np.ndarray) -> np.ndarray:
    """Classify crops.

    Parameters
    ----------
    network : torch.nn.Module
        From crops to logits. It is put in evaluation mode.
    crops : ndarray, shape (crops, channels, samples)
        Scaled as in training.

    Returns
    -------
    ndarray, shape (crops, classes)
        The softmax of the logits.
    """
    with torch.no_grad():
        logits = _logits(network, torch.as_tensor(crops, dtype=torch.float32))
    return softmax(logits.numpy().astype(float), axis=1)


def best_device() -> torch.device:
    """Choose where to train.

    Returns
    -------
    torch.device
        A GPU if there is one.
    """
    if torch.cuda.is_available():
        return torch.device("cuda")
    if torch.backends.mps.is_available():
        return torch.device("mps")
    return torch.device("cpu")


def _penalty(network: nn.Module) -> torch.Tensor | float:
    """The network may be anyone's module, with no base class of ours to declare a penalty on."""
    return network.penalty() if hasattr(network, "penalty") else 0.0


def _validate(network: nn.Module, inputs: torch.Tensor, targets: torch.Tensor) -> tuple[float, float]:
    """The loss, and the share of wrong answers."""
    with torch.no_grad():
        logits = _logits(network, inputs)
        loss = functional.cross_entropy(logits, targets) + float(_penalty(network))
        return float(loss), float((logits.argmax(1) != targets).double().mean())


def _logits(network: nn.Module, inputs: torch.Tensor) -> torch.Tensor:
    network.eval()
    device = next(network.parameters()).device
    return torch.cat([network(part.to(device)).cpu() for part in inputs.split(_PREDICTION_BATCH)])
