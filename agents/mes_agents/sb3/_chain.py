"""Forward and backward passes of a small network, without autograd, whose bookkeeping costs more
than the arithmetic at these sizes. Call them with gradients off."""

from collections.abc import Iterable

import torch
from torch import Tensor, nn


class Chain:
    """Linear layers with a ReLU between each two. It reads and writes the layers' own tensors."""

    def __init__(self, modules: Iterable[nn.Module]) -> None:
        self._layers = [module for module in modules if isinstance(module, nn.Linear)]
        self._weights = [layer.weight for layer in self._layers]
        self._biases = [layer.bias for layer in self._layers]

    def forward(self, inputs: Tensor) -> list[Tensor]:
        """The input of each layer, and last the output."""
        values = [inputs]
        for weight, bias in zip(self._weights, self._biases, strict=True):
            values.append(torch.addmm(bias, values[-1], weight.T))
            if weight is not self._weights[-1]:
                values[-1].relu_()
        return values

    def learn(self, values: list[Tensor], slope: Tensor) -> None:
        """Set the layers' `.grad` from the loss's slope in the output."""
        for number in reversed(range(len(self._weights))):
            self._weights[number].grad = slope.T @ values[number]
            self._biases[number].grad = slope.sum(dim=0)
            if number:
                slope = through_relu(slope @ self._weights[number], values[number])

    def input_slope(self, values: list[Tensor], slope: Tensor, last: int) -> Tensor:
        """The loss's slope in the `last` inputs, from its slope in the output."""
        for number in range(len(self._weights) - 1, 0, -1):
            slope = through_relu(slope @ self._weights[number], values[number])
        return slope @ self._weights[0][:, -last:]


def through_relu(slope: Tensor, output: Tensor) -> Tensor:
    """The slope before a ReLU that gave `output`. It overwrites `slope`."""
    return torch.ops.aten.threshold_backward.grad_input(slope, output, 0, grad_input=slope)


class AdamStep:
    """`step()` of a fused Adam, without the checks that take longer than the step itself."""

    def __init__(self, optimiser: torch.optim.Optimizer) -> None:
        self._optimiser = optimiser
        (self._group,) = optimiser.param_groups
        self._state: list[list[Tensor]] = []

    def __call__(self) -> None:
        group, state = self._group, self._optimiser.state
        if not state or not group.get("fused"):  # its own first step makes the state
            self._optimiser.step()
            return
        tensors, (beta1, beta2) = group["params"], group["betas"]
        self._state = self._state or [
            [state[tensor][key] for tensor in tensors] for key in ("exp_avg", "exp_avg_sq", "step")
        ]
        means, squares, steps = self._state
        torch._foreach_add_(steps, 1)
        torch._fused_adam_(
            *(tensors, [tensor.grad for tensor in tensors], means, squares, [], steps),
            **{key: group[key] for key in ("lr", "weight_decay", "eps", "amsgrad", "maximize")},
            beta1=beta1,
            beta2=beta2,
        )
