"""EEGNet-8,2 and ShallowConvNet, in PyTorch and as ONNX nodes.

In both, ``spatial`` has the channels on its last axis and ``classify`` is the last layer. Transfer to
other channels and classes relies on that.
"""

from __future__ import annotations

import numpy as np
import torch
from scipy import fft
from torch import nn
from torch.nn import functional

from mubridge_export.graph import Graph

# EEGNet. Lengths are in samples.
_TEMPORAL_FILTERS = 8
_DEPTH = 2  # spatial filters for each temporal one
_MAPS = _TEMPORAL_FILTERS * _DEPTH
_TEMPORAL_LENGTH = 63
_SEPARABLE_LENGTH = 15
_FIRST_POOL = 4
_SECOND_POOL = 8

# ShallowConvNet.
_SHALLOW_FILTERS = 40
_SHALLOW_LENGTH = 13
_POWER_LENGTH = 35  # power is averaged over this many samples
_POWER_STRIDE = 7
_POWER_FLOOR = 1e-6  # keeps the logarithm finite


class EEGNet(nn.Module):
    """EEGNet-8,2: eight temporal filters with two spatial filters each, then a separable convolution.

    The temporal and spatial filters are linear and commute, so the spatial ones go first. The long
    temporal kernels then run on 16 mixtures instead of on every channel.

    Parameters
    ----------
    n_channels : int
        How many channels a window has.
    n_samples : int
        Its length at about 128 Hz, at least ``min_samples``.
    n_classes : int
        How many logits to give.
    dropout : float, default 0.5
        The share of activations dropped in training.

    Attributes
    ----------
    min_samples : int
        The shortest window, 32.

    References
    ----------
    Padfield (2022). Effective EEG analysis for advanced AI-driven motor imagery BCI systems. PhD
    thesis, tables 6.1 and 6.2.
    """

    min_samples = _FIRST_POOL * _SECOND_POOL

    def __init__(self, n_channels: int, n_samples: int, n_classes: int, dropout: float = 0.5) -> None:
        super().__init__()
        self.temporal = nn.Parameter(_uniform(_TEMPORAL_FILTERS, 1, _TEMPORAL_LENGTH))
        self.spatial = nn.Parameter(_uniform(_MAPS, n_channels))
        self.norm = nn.BatchNorm1d(_MAPS)
        self.second_norm = nn.BatchNorm1d(_MAPS)
        self.depthwise = nn.Conv1d(
            _MAPS, _MAPS, _SEPARABLE_LENGTH, padding=_SEPARABLE_LENGTH // 2, groups=_MAPS, bias=False
        )
        self.pointwise = nn.Conv1d(_MAPS, _MAPS, 1, bias=False)
        self.dropout = nn.Dropout(dropout)
        n_pooled = n_samples // (_FIRST_POOL * _SECOND_POOL)
        self.classify = nn.Linear(_MAPS * n_pooled, n_classes)

    def forward(self, windows: torch.Tensor) -> torch.Tensor:
        """Classify a batch.

        Parameters
        ----------
        windows : torch.Tensor, shape (batch, channels, samples)
            Scaled to about unit variance.

        Returns
        -------
        torch.Tensor, shape (batch, classes)
            Logits.
        """
        mixtures = self._mixing() @ windows
        maps = _filtered(mixtures, self._kernels(), self.training)
        maps = functional.elu(self.norm(maps))
        maps = self.dropout(functional.avg_pool1d(maps, _FIRST_POOL))
        maps = self.pointwise(self.depthwise(maps))
        maps = functional.elu(self.second_norm(maps))
        maps = self.dropout(functional.avg_pool1d(maps, _SECOND_POOL))
        return self.classify(maps.flatten(1))

    def emit(self, graph: Graph, window: str, scales: np.ndarray) -> str:
        """Add the network as ONNX nodes, with scaling and batch normalisation folded into its kernels.

        Parameters
        ----------
        graph : mubridge_export.graph.Graph
            The graph under construction.
        window : str
            The name of one unscaled window: float32, shape (1, channels, 1, samples).
        scales : ndarray, shape (channels,)
            What each channel was multiplied by in training.

        Returns
        -------
        str
            The name of the logits, shape (1, classes).
        """
        mixing = (_array(self._mixing()) * scales).astype(np.float32)
        maps = graph.op("Conv", window, mixing[:, :, None, None])
        temporal, bias = _folded(self._kernels(), self.norm)
        maps = graph.op("Conv", maps, temporal, bias, group=_MAPS, pads=_same_length(_TEMPORAL_LENGTH))
        maps = _emit_elu_and_pool(graph, maps, _FIRST_POOL)
        depthwise = _array(self.depthwise.weight)[:, :, None]
        maps = graph.op("Conv", maps, depthwise, group=_MAPS, pads=_same_length(_SEPARABLE_LENGTH))
        maps = graph.op("Conv", maps, *_folded(self.pointwise.weight, self.second_norm))
        maps = _emit_elu_and_pool(graph, maps, _SECOND_POOL)
        return _emit_classify(graph, maps, self.classify)

    def _mixing(self) -> torch.Tensor:
        return self.spatial / self.spatial.norm(dim=1, keepdim=True).clamp(min=1)  # the paper's max-norm of 1

    def _kernels(self) -> torch.Tensor:
        return self.temporal.repeat_interleave(_DEPTH, 0)


class ShallowConvNet(nn.Module):
    """ShallowConvNet: 40 filters in time and space, whose log power goes to a linear layer.

    Nothing lies between the temporal and the spatial convolution, so they run as their exact product.

    Parameters
    ----------
    n_channels : int
        How many channels a window has.
    n_samples : int
        Its length at about 128 Hz, at least ``min_samples``.
    n_classes : int
        How many logits to give.
    dropout : float, default 0.5
        The share of log powers dropped in training.
    drop_early : bool, default False
        Drop filtered samples before they are squared instead, as the thesis does.

    Attributes
    ----------
    min_samples : int
        The shortest window, 47.

    References
    ----------
    Padfield (2022). Effective EEG analysis for advanced AI-driven motor imagery BCI systems. PhD
    thesis, tables 6.1 and 6.2.
    """

    min_samples = _SHALLOW_LENGTH - 1 + _POWER_LENGTH

    def __init__(
        self, n_channels: int, n_samples: int, n_classes: int, dropout: float = 0.5, drop_early: bool = False
    ) -> None:
        super().__init__()
        self.drop_early = drop_early
        self.temporal = nn.Parameter(_uniform(_SHALLOW_FILTERS, _SHALLOW_LENGTH))
        self.spatial = nn.Parameter(_uniform(_SHALLOW_FILTERS, _SHALLOW_FILTERS, n_channels))
        self.norm = nn.BatchNorm1d(_SHALLOW_FILTERS)
        self._length = n_samples - (_SHALLOW_LENGTH - 1)  # after the convolution
        self.dropout = nn.Dropout(dropout)
        n_pooled = (n_samples - self.min_samples) // _POWER_STRIDE + 1
        self.classify = nn.Linear(_SHALLOW_FILTERS * n_pooled, n_classes)

    def forward(self, windows: torch.Tensor) -> torch.Tensor:
        """Classify a batch.

        Parameters
        ----------
        windows : torch.Tensor, shape (batch, channels, samples)
            Scaled to about unit variance.

        Returns
        -------
        torch.Tensor, shape (batch, classes)
            Logits.
        """
        maps = self.norm(functional.conv1d(windows, self._kernels()))
        power = (self.dropout(maps) if self.drop_early else maps).square()
        # Means of 7 and then of 5 of those: the mean of 35 every 7, at a fifth of the work.
        power = functional.avg_pool1d(power, _POWER_STRIDE)
        power = functional.avg_pool1d(power, _POWER_LENGTH // _POWER_STRIDE, 1)
        log_power = power.clamp(min=_POWER_FLOOR).log()
        return self.classify((log_power if self.drop_early else self.dropout(log_power)).flatten(1))

    def emit(self, graph: Graph, window: str, scales: np.ndarray) -> str:
        """Add the network as ONNX nodes, with scaling and batch normalisation folded into its kernels.

        Parameters
        ----------
        graph : mubridge_export.graph.Graph
            The graph under construction.
        window : str
            The name of one unscaled window: float32, shape (1, channels, 1, samples).
        scales : ndarray, shape (channels,)
            What each channel was multiplied by in training.

        Returns
        -------
        str
            The name of the logits, shape (1, classes).
        """
        kernels, bias = _folded(self._kernels(), self.norm)
        maps = graph.op("Conv", window, (kernels * scales[:, None, None]).astype(np.float32), bias)
        squares = graph.reshape(graph.op("Mul", maps, maps), _SHALLOW_FILTERS, -1)
        power = graph.op("MatMul", squares, self._pooling())
        floored = graph.op("Max", power, np.array(_POWER_FLOOR, np.float32))
        return _emit_classify(graph, graph.op("Log", floored), self.classify)

    def _kernels(self) -> torch.Tensor:
        return torch.einsum("ofc,fk->ock", self.spatial, self.temporal)

    def _pooling(self) -> np.ndarray:
        """Pooling as a matrix, which onnxruntime applies several times faster than it pools one row."""
        n_pooled = self.classify.in_features // _SHALLOW_FILTERS
        offsets = np.arange(self._length)[:, None] - _POWER_STRIDE * np.arange(n_pooled)
        inside = (offsets >= 0) & (offsets < _POWER_LENGTH)
        return (inside / _POWER_LENGTH).astype(np.float32)


Architecture = type[EEGNet] | type[ShallowConvNet]

ARCHITECTURES: dict[str, Architecture] = {"eegnet": EEGNet, "shallow": ShallowConvNet}


def _filtered(signals: torch.Tensor, kernels: torch.Tensor, training: bool) -> torch.Tensor:
    """Each signal through its own odd kernel, at the same length. On a CPU the FFT trains several times faster."""
    length = kernels.shape[-1]
    if signals.device.type != "cpu" or not training:
        return functional.conv1d(signals, kernels, padding=length // 2, groups=len(kernels))
    size = fft.next_fast_len(signals.shape[-1] + length - 1, real=True)
    product = torch.fft.rfft(signals, size) * torch.fft.rfft(kernels[:, 0].flip(-1), size)
    return torch.fft.irfft(product, size)[..., length // 2 : length // 2 + signals.shape[-1]]


def _uniform(*shape: int) -> torch.Tensor:
    """PyTorch's default start for a convolution."""
    n_inputs = float(np.prod(shape[1:]))
    return (2 * torch.rand(shape) - 1) / n_inputs**0.5


def _array(tensor: torch.Tensor) -> np.ndarray:
    return tensor.detach().cpu().numpy()


def _folded(kernels: torch.Tensor, norm: nn.BatchNorm1d) -> tuple[np.ndarray, np.ndarray]:
    """The two-dimensional kernels and bias of a convolution and the batch normalisation after it."""
    gain = norm.weight / (norm.running_var + norm.eps).sqrt()
    scaled = _array(kernels * gain[:, None, None])
    bias = _array(norm.bias - gain * norm.running_mean)
    return scaled[:, :, None], bias


def _same_length(kernel_length: int) -> list[int]:
    """The ONNX padding with which an odd kernel keeps the length in time."""
    return [0, kernel_length // 2, 0, kernel_length // 2]


def _emit_elu_and_pool(graph: Graph, maps: str, length: int) -> str:
    return graph.op("AveragePool", graph.op("Elu", maps), kernel_shape=[1, length], strides=[1, length])


def _emit_classify(graph: Graph, maps: str, layer: nn.Linear) -> str:
    return graph.op("Gemm", graph.reshape(maps, 1, -1), _array(layer.weight), _array(layer.bias), transB=1)
