"""The integrated channel selection layer: Padfield 2022, section 6.2."""

from __future__ import annotations

import torch
from torch import nn

L1 = 0.01


class IcsLayer(nn.Module):
    """Wraps ``network`` in a trainable gain for each channel and sample, started at one.

    Add `penalty` to the loss, train as usual, and read `ranking`. Inputs are ``[..., channels, samples]``, and should
    have similar variance in every channel, or a gain would only make up for a channel's size::

        model = IcsLayer(my_network, n_channels=64, n_samples=250)
        loss = cross_entropy(model(batch), labels) + model.penalty()
    """

    def __init__(self, network: nn.Module, n_channels: int, n_samples: int, l1: float = L1) -> None:
        super().__init__()
        self.network, self.l1 = network, l1
        self.gains = nn.Parameter(torch.ones(n_channels, n_samples))

    def forward(self, windows: torch.Tensor) -> torch.Tensor:
        if windows.shape[-2:] != self.gains.shape:
            raise ValueError(
                f"Inputs must end in {list(self.gains.shape)} (channels, samples); got {list(windows.shape)}."
            )
        return self.network(windows * self.gains)

    def penalty(self) -> torch.Tensor:
        """The L1 penalty on each channel's mean gain.

        Summed over every sample instead, it swamps the data's gradient. Adam then lowers all gains in step, and
        their order says nothing about the channels.
        """
        return self.l1 * self.gains.abs().mean(1).sum()

    def importance(self) -> torch.Tensor:
        """Each channel's mean gain."""
        return self.gains.detach().abs().mean(1)

    def ranking(self) -> list[int]:
        """All channels, most important first."""
        return torch.argsort(self.importance(), descending=True, stable=True).tolist()
