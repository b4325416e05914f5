"""EEGNet-8,2 and ShallowConvNet (Padfield 2022, tables 6.1 and 6.2), and their folded form as graph nodes.

Both take ``[batch, channels, samples]`` at about 128 Hz and give logits. In both, ``spatial`` has the channels on
its last axis and ``classify`` is the last layer, which is what transfer to other channels and classes relies on.
"""

from __future__ import annotations

import numpy as np
import torch
from torch import nn
from torch.nn import functional

from mubridge_export.graph import Graph


class EEGNet(nn.Module):
    """The temporal and spatial filters are linear and commute, so the spatial ones go first: the long temporal
    kernels then run on 16 mixtures instead of on every channel."""

    min_samples = 32

    def __init__(self, n_channels: int, n_samples: int, n_classes: int, dropout: float = 0.5) -> None:
        super().__init__()
        self.temporal = nn.Parameter(_uniform(8, 1, 63))
        self.spatial = nn.Parameter(_uniform(16, n_channels))
        self.norm, self.second_norm = nn.BatchNorm1d(16), nn.BatchNorm1d(16)
        self.depthwise = nn.Conv1d(16, 16, 15, padding=7, groups=16, bias=False)
        self.pointwise = nn.Conv1d(16, 16, 1, bias=False)
        self.dropout = nn.Dropout(dropout)
        self.classify = nn.Linear(16 * (n_samples // 32), n_classes)

    def forward(self, windows: torch.Tensor) -> torch.Tensor:
        maps = functional.conv1d(self._mixing() @ windows, self._kernels(), padding=31, groups=16)
        maps = self.dropout(functional.avg_pool1d(functional.elu(self.norm(maps)), 4))
        maps = self.second_norm(self.pointwise(self.depthwise(maps)))
        return self.classify(self.dropout(functional.avg_pool1d(functional.elu(maps), 8)).flatten(1))

    def emit(self, graph: Graph, window: str, scales: np.ndarray) -> str:
        """Logits for float32 ``[1, channels, 1, samples]`` that have yet to be multiplied by ``scales``."""
        maps = graph.op("Conv", window, (_array(self._mixing()) * scales).astype(np.float32)[:, :, None, None])
        maps = graph.op("Conv", maps, *_folded(self._kernels(), self.norm), group=16, pads=[0, 31, 0, 31])
        maps = graph.op("AveragePool", graph.op("Elu", maps), kernel_shape=[1, 4], strides=[1, 4])
        maps = graph.op("Conv", maps, _array(self.depthwise.weight)[:, :, None], group=16, pads=[0, 7, 0, 7])
        maps = graph.op("Conv", maps, *_folded(self.pointwise.weight, self.second_norm))
        return _emit_classify(
            graph, graph.op("AveragePool", graph.op("Elu", maps), kernel_shape=[1, 8], strides=[1, 8]), self.classify
        )

    def _mixing(self) -> torch.Tensor:
        return self.spatial / self.spatial.norm(dim=1, keepdim=True).clamp(min=1)  # the paper's max-norm of 1

    def _kernels(self) -> torch.Tensor:
        return self.temporal.repeat_interleave(2, 0)


class ShallowConvNet(nn.Module):
    """Nothing lies between the temporal and the spatial convolution, so they run as their exact product."""

    min_samples = 47

    def __init__(self, n_channels: int, n_samples: int, n_classes: int, dropout: float = 0.5) -> None:
        super().__init__()
        self.temporal = nn.Parameter(_uniform(40, 13))
        self.spatial = nn.Parameter(_uniform(40, 40, n_channels))
        self.norm, self._length = nn.BatchNorm1d(40), n_samples - 12
        self.dropout = nn.Dropout(dropout)
        self.classify = nn.Linear(40 * ((n_samples - self.min_samples) // 7 + 1), n_classes)

    def forward(self, windows: torch.Tensor) -> torch.Tensor:
        power = self.norm(functional.conv1d(windows, self._kernels())).square()
        # Means of 7 and then of 5 of those: the mean of 35 every 7, at a fifth of the work.
        power = functional.avg_pool1d(functional.avg_pool1d(power, 7), 5, 1)
        return self.classify(self.dropout(power.clamp(min=1e-6).log()).flatten(1))

    def emit(self, graph: Graph, window: str, scales: np.ndarray) -> str:
        """Logits for float32 ``[1, channels, 1, samples]`` that have yet to be multiplied by ``scales``."""
        kernels, bias = _folded(self._kernels(), self.norm)
        maps = graph.op("Conv", window, (kernels * scales[:, None, None]).astype(np.float32), bias)
        # Pooling is a matrix product, which onnxruntime does several times faster than its own pooling of one row.
        after = np.arange(self._length)[:, None] - 7 * np.arange(self.classify.in_features // 40)
        power = graph.op(
            "MatMul",
            graph.reshape(graph.op("Mul", maps, maps), 40, -1),
            (((after >= 0) & (after < 35)) / 35).astype(np.float32),
        )
        return _emit_classify(graph, graph.op("Log", graph.op("Max", power, np.array(1e-6, np.float32))), self.classify)

    def _kernels(self) -> torch.Tensor:
        return torch.einsum("ofc,fk->ock", self.spatial, self.temporal)


def _uniform(*shape: int) -> torch.Tensor:
    """PyTorch's default start for a convolution."""
    return (2 * torch.rand(shape) - 1) / float(np.prod(shape[1:])) ** 0.5


def _array(tensor: torch.Tensor) -> np.ndarray:
    return tensor.detach().cpu().numpy()


def _folded(kernels: torch.Tensor, norm: nn.BatchNorm1d) -> tuple[np.ndarray, np.ndarray]:
    """The two-dimensional kernels and bias of a convolution and the batch normalisation after it."""
    gain = norm.weight / (norm.running_var + norm.eps).sqrt()
    return _array(kernels * gain[:, None, None])[:, :, None], _array(norm.bias - gain * norm.running_mean)


def _emit_classify(graph: Graph, maps: str, layer: nn.Linear) -> str:
    return graph.op("Gemm", graph.reshape(maps, 1, -1), _array(layer.weight), _array(layer.bias), transB=1)
