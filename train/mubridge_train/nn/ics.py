"""The integrated channel selection (ICS) layer."""

from __future__ import annotations

import torch
from torch import nn

L1 = 0.01  # the thesis's weight of the penalty


class IcsLayer(nn.Module):
    """Wraps a network in a trainable gain for each channel and sample, to rank the channels.

    The gains start at one. Add `penalty` to the loss, train as usual, and read `ranking`. Inputs
    should have similar variance in every channel, or a gain would only make up for a channel's size.

    Parameters
    ----------
    network : torch.nn.Module
        Any network whose input has shape (..., channels, samples).
    n_channels : int
        How many channels the input has.
    n_samples : int
        How many samples.
    l1 : float, default 0.01
        The weight of `penalty`.
    summed : bool, default False
        Follow the thesis to the letter: penalise the sum of all gains, and rank by their signed mean.

    Attributes
    ----------
    gains : torch.nn.Parameter, shape (channels, samples)
        What the input is multiplied by.

    References
    ----------
    Padfield (2022). Effective EEG analysis for advanced AI-driven motor imagery BCI systems. PhD
    thesis, section 6.2.

    Examples
    --------
    In a training loop of your own::

        model = IcsLayer(my_network, n_channels=64, n_samples=250)
        loss = cross_entropy(model(batch), labels) + model.penalty()
    """

    def __init__(
        self, network: nn.Module, n_channels: int, n_samples: int, l1: float = L1, summed: bool = False
    ) -> None:
        super().__init__()
        self.network = network
        self.l1 = l1
        self.summed = summed
        self.gains = nn.Parameter(torch.ones(n_channels, n_samples))

    def forward(self, windows: torch.Tensor) -> torch.Tensor:
        """Apply the gains, and then the network.

        Parameters
        ----------
        windows : torch.Tensor, shape (..., channels, samples)
            The network's usual input.

        Returns
        -------
        torch.Tensor
            The network's output.

        Raises
        ------
        ValueError
            If the last two axes are not those of the gains.
        """
        if windows.shape[-2:] != self.gains.shape:
            raise ValueError(
                f"Inputs must end in {list(self.gains.shape)} (channels, samples); got {list(windows.shape)}."
            )
        return self.network(windows * self.gains)

    def penalty(self) -> torch.Tensor:
        """Compute the L1 penalty on each channel's mean gain.

        With ``summed`` it is on every sample's, and can swamp the data's gradient. Adam then lowers all gains
        in step, and their order says nothing about the channels.

        Returns
        -------
        torch.Tensor
            A scalar to add to the loss.
        """
        sizes = self.gains.abs()
        return self.l1 * (sizes if self.summed else sizes.mean(1)).sum()

    def importance(self) -> torch.Tensor:
        """Measure how much the network uses each channel.

        Returns
        -------
        torch.Tensor, shape (channels,)
            Each channel's mean absolute gain, or with ``summed`` its mean gain.
        """
        gains = self.gains.detach()
        return (gains if self.summed else gains.abs()).mean(1)

    def ranking(self) -> list[int]:
        """Order the channels by `importance`.

        Returns
        -------
        list of int
            The indices of all channels, most important first.
        """
        return torch.argsort(self.importance(), descending=True, stable=True).tolist()
