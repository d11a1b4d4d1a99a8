"""The recurrent policy: a block of weights for each decision, and a hidden state between them."""

import torch
from torch import nn
from torch.distributions import Categorical


class Controller(nn.Module):
    """Each block reads the observation, which holds the site and the choices so far."""

    def __init__(self, observed: int, choices: int, steps: int, hidden: int) -> None:
        super().__init__()
        self.hidden = hidden
        self.cells = nn.ModuleList(nn.RNNCell(observed, hidden) for _ in range(steps))
        heads = [nn.Linear(hidden, choices) for _ in range(steps)]
        for head in heads:  # every allowed choice starts equally likely
            nn.init.zeros_(head.weight)
            nn.init.zeros_(head.bias)
        self.heads = nn.ModuleList(heads)

    def forward(
        self, step: int, observations: torch.Tensor, masks: torch.Tensor, state: torch.Tensor | None
    ) -> tuple[Categorical, torch.Tensor]:
        """The distribution over one decision's allowed choices, and the next hidden state."""
        after = self.cells[step](observations, state)
        logits = self.heads[step](after).masked_fill(~masks, -1e9)
        return Categorical(logits=logits, validate_args=False), after
