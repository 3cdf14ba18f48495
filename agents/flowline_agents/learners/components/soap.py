"""SOAP: Adam in the eigenbasis of each layer's gradient covariance (Vyas et al., arXiv:2409.11321).

The two actions differ in value by about a thousandth of the values themselves, and the features are
strongly correlated. Plain Adam fits that slowly; on networks this small, rotating it costs little.
Saved models refer to this class by module and name.
"""

from collections.abc import Iterable
from typing import Any

import torch


class Soap(torch.optim.Optimizer):
    """SOAP for vectors and small matrices. The eigenbases are recomputed every `refresh` steps."""

    def __init__(
        self,
        params: Iterable[torch.Tensor],
        lr: float,
        betas: tuple[float, float] = (0.9, 0.99),
        eps: float = 1e-15,
        refresh: int = 40,
    ) -> None:
        super().__init__(params, {"lr": lr, "betas": betas, "eps": eps, "refresh": refresh})

    @torch.no_grad()
    def step(self, closure: Any = None) -> None:  # type: ignore[override]
        """Update every parameter that has a gradient."""
        for group in self.param_groups:
            for parameter in group["params"]:
                if parameter.grad is not None:
                    self._update(parameter, parameter.grad.reshape(len(parameter), -1), group)

    def _update(self, parameter: torch.Tensor, gradient: torch.Tensor, group: dict[str, Any]) -> None:
        state, (beta1, beta2) = self.state[parameter], group["betas"]
        if not state:
            state.update(count=0, mean=torch.zeros_like(gradient), variance=torch.zeros_like(gradient))
            for side, size in zip(("left", "right"), gradient.shape, strict=True):
                state[side], state[f"{side}_covariance"] = torch.eye(size), torch.zeros(size, size)
        count = state["count"] = state["count"] + 1

        left, right = state["left"], state["right"]
        rotated = left.T @ gradient @ right
        state["mean"].lerp_(gradient, 1 - beta1)
        state["variance"].lerp_(rotated * rotated, 1 - beta2)
        direction = (left.T @ state["mean"] @ right).div_(state["variance"].sqrt().add_(group["eps"]))
        size = group["lr"] * (1 - beta2**count) ** 0.5 / (1 - beta1**count)
        parameter.sub_((left @ direction @ right.T).view_as(parameter), alpha=size)

        state["left_covariance"].addmm_(gradient, gradient.T, beta=beta2, alpha=1 - beta2)
        state["right_covariance"].addmm_(gradient.T, gradient, beta=beta2, alpha=1 - beta2)
        if count % group["refresh"] == 0:
            state["left"], state["right"] = (
                _eigenbasis(state["left_covariance"]),
                _eigenbasis(state["right_covariance"]),
            )
            # Carry the variances into the new basis, taking the old coordinates as uncorrelated.
            state["variance"] = (
                (state["left"].T @ left).square() @ state["variance"] @ (right.T @ state["right"]).square()
            )


def _eigenbasis(covariance: torch.Tensor) -> torch.Tensor:
    return torch.linalg.eigh(covariance.double()).eigenvectors.float()
