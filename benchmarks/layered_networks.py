"""The two networks layer by layer, as their papers draw them, with the weights of our folded ones."""

from __future__ import annotations

import torch
from torch import nn

from mubridge_train.nn import EEGNet, ShallowConvNet


class SquarePoolLog(nn.Module):
    def forward(self, maps: torch.Tensor) -> torch.Tensor:
        return nn.functional.avg_pool1d(maps.square(), 35, 7).clamp(min=1e-6).log()


def convolution(weight: torch.Tensor, **options: object) -> nn.Conv2d:
    layer = nn.Conv2d(weight.shape[1] * options.get("groups", 1), len(weight), weight.shape[2:], bias=False, **options)
    layer.weight = nn.Parameter(weight.detach().clone())
    return layer


def layered(network: EEGNet | ShallowConvNet) -> nn.Module:
    if isinstance(network, EEGNet):
        spatial = torch.renorm(network.spatial, 2, 0, 1)[:, None, :, None]
        first = [convolution(network.temporal[:, :, None], padding=(0, 31)), convolution(spatial, groups=8)]
        rest = [
            nn.ELU(),
            nn.AvgPool1d(4),
            network.depthwise,
            network.pointwise,
            network.second_norm,
            nn.ELU(),
            nn.AvgPool1d(8),
        ]
    else:
        first = [convolution(network.temporal[:, None, None]), convolution(network.spatial[..., None])]
        rest = [SquarePoolLog()]
    return nn.Sequential(
        nn.Unflatten(1, (1, -1)), *first, nn.Flatten(2), network.norm, *rest, nn.Flatten(), network.classify
    ).eval()
