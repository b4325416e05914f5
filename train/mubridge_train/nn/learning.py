"""The training loop."""

from __future__ import annotations

import contextlib
import copy
from collections.abc import Iterator

import numpy as np
import torch
from scipy.special import softmax
from torch import nn
from torch.nn import functional

from mubridge_train.progress import shown

VALIDATION_SHARE = 0.2
BATCH = 32


@contextlib.contextmanager
def seeded(seed: int) -> Iterator[None]:
    """Seed PyTorch, and give the caller's random state back afterwards."""
    with torch.random.fork_rng(), torch.backends.cudnn.flags(enabled=True, deterministic=True):
        torch.manual_seed(seed)
        yield


def validation_split(labels: np.ndarray, trials: np.ndarray, seed: int) -> np.ndarray:
    """Which crops validate: all those of a fifth of each class's trials."""
    random, held = np.random.default_rng(seed), []
    for name in np.unique(labels):
        own = np.unique(trials[labels == name])
        held += random.permutation(own)[: max(round(VALIDATION_SHARE * len(own)), 1)].tolist()
    return np.isin(trials, held)


def learn(
    network: nn.Module,
    crops: np.ndarray,
    labels: np.ndarray,
    validating: np.ndarray,
    epochs: int = 100,
    learning_rate: float = 1e-3,
    title: str | None = None,
) -> list[float]:
    """Train with Adam, on a GPU if there is one, and leave ``network`` on the CPU with its best weights.

    ``labels`` are class numbers and ``validating`` marks the crops that only judge. A network with a ``penalty``
    method has it added to its loss. Returns the validation loss of each epoch; ``title`` shows progress.
    """
    device = torch.device(
        "cuda" if torch.cuda.is_available() else "mps" if torch.backends.mps.is_available() else "cpu"
    )
    inputs, targets = torch.as_tensor(crops, dtype=torch.float32), torch.as_tensor(labels, dtype=torch.long)
    teaching, judging = (torch.as_tensor(np.flatnonzero(part)) for part in (~validating, validating))
    optimiser = torch.optim.Adam(network.to(device).parameters(), learning_rate)
    penalty = getattr(network, "penalty", lambda: 0.0)
    history: list[float] = []
    best = copy.deepcopy(network.state_dict())
    for _ in shown(range(epochs), title or "", title is not None):
        network.train()
        for batch in teaching[torch.randperm(len(teaching))].tensor_split(-(-len(teaching) // BATCH)):
            optimiser.zero_grad()
            (
                functional.cross_entropy(network(inputs[batch].to(device)), targets[batch].to(device)) + penalty()
            ).backward()
            optimiser.step()
        with torch.no_grad():
            loss = functional.cross_entropy(_logits(network, inputs[judging]), targets[judging]) + float(penalty())
        if float(loss) < min(history, default=np.inf):
            best = copy.deepcopy(network.state_dict())
        history.append(float(loss))
    network.load_state_dict(best)
    network.cpu().eval()
    return history


def probabilities(network: nn.Module, crops: np.ndarray) -> np.ndarray:
    with torch.no_grad():
        return softmax(_logits(network, torch.as_tensor(crops, dtype=torch.float32)).numpy().astype(float), axis=1)


def _logits(network: nn.Module, inputs: torch.Tensor) -> torch.Tensor:
    device = next(network.eval().parameters()).device
    return torch.cat([network(part.to(device)).cpu() for part in inputs.split(64)])
