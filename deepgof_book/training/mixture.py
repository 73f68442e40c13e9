"""Choose the omnibus test's mixture weights: ``python -m deepgof_book.training.mixture``.

Every component and every rival is computed once on the development panels. The weights are then
tuned on the stored values, for high power and against falling behind the best rival.
"""

import argparse
import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import torch

from deepgof_lib._typing import Array
from deepgof_lib.deepgof import DeepGOF
from deepgof_lib.extension.evidence import Evidence
from deepgof_lib.extension.weights import WEIGHTS_VERSION, smallness
from deepgof_lib.montecarlo import Batch, Streams
from deepgof_lib.rivals import Projection

from .panels import ALTERNATIVES, NULLS, draw_panel
from .stukel import stukel

PANELS = 800
TABLES = (1, 3, 6)  # each serves from this many covariates upwards
REJECTED = NULLS // 20  # level .05
#: What a shortfall costs, as a multiple of the same power gained, and the shortfall that is free.
PENALTY, MARGIN = 22.0, 0.04
#: How much more a fitted model's departure counts, in each table. These are judgements, made with
#: the paper's designs and the first suite in view.
IMPORTANCE = {
    "square": (1, 16, 1),
    "product": (12, 1, 1),
    "threshold": (2, 45, 2),
    "sine": (0, 2, 1),
    "bump": (0, 2, 1),
    "patch": (1, 1, 0),
}
#: Further, for a square or product: in the two strongest of six or more, and in small samples.
LEADING, SMALL = 9.0, 100.0
FLOOR, NETWORK_FLOOR = 0.003, 0.01  # no component is switched off


@dataclass
class Scored:
    """One panel: each component's values, nulls first, and the best rival's power in each cell."""

    table: int
    frozen: bool
    small: float
    families: list[str]
    leading: list[bool]
    components: dict[str, Array]
    rival: Array

    def importance(self) -> list[float]:
        """Return how much each departure's power counts."""
        counts = []
        for family, leading in zip(self.families, self.leading, strict=True):
            more: float = IMPORTANCE.get(family, (0, 0, 0))[self.table]
            if family in ("square", "product"):
                more += LEADING * (leading and self.table == 2) + SMALL * self.small
            counts.append(1 + more * (not self.frozen))
        return counts


def power(values: Array) -> Array:
    """For values ``(..., datasets)``, nulls first, return the power against each departure."""
    critical = np.sort(values[..., :NULLS])[..., -REJECTED - 1, None]
    rejects = values[..., NULLS:] > critical
    return np.asarray(rejects.reshape(*values.shape[:-1], -1, ALTERNATIVES).mean(axis=-1))


def score_panel(seed: int, index: int) -> Scored:
    """Draw a panel and evaluate the components and the rivals on its datasets."""
    rng = np.random.default_rng([seed, index])
    panel = draw_panel(rng, frozen=index % 5 == 0)
    model, streams = panel.model, Streams(rng)
    d = len(model.covariates)
    evidence, projection = Evidence(model, streams), Projection(model, streams)
    deepgof = DeepGOF(model, streams, reading="combined" if d <= 6 else "axes")
    parts, rivals = [], []
    for outcomes in np.array_split(panel.outcomes, 12):
        batch = Batch.of(model, outcomes)
        parts.append(evidence(batch))
        maps = np.nan_to_num(deepgof(batch)[:, :2]).T
        rivals.append([*maps, projection(batch), *stukel(batch, evidence.dictionary.span)])
    return Scored(
        table=int(np.searchsorted(TABLES, d, side="right")) - 1,
        frozen=model.frozen,
        small=smallness(model.n),
        families=panel.families,
        leading=panel.leading,
        components={k: np.hstack([p[k] for p in parts], dtype=np.float32) for k in parts[0]},
        rival=power(np.hstack(rivals)).max(axis=0),
    )


def stack(panels: list[Scored]) -> tuple[list[str], Array]:
    """The components' names and Bayes factors ``(panels, datasets, components)``; 0 if absent."""
    names = sorted({name for panel in panels for name in panel.components})
    factors = np.zeros((len(panels), len(panels[0].components["network"]), len(names)), np.float32)
    for row, panel in zip(factors, panels, strict=True):
        for name, values in panel.components.items():
            row[:, names.index(name)] = np.exp(np.clip(values, -30, 40))
    return names, factors


def tune(panels: list[Scored], factors: Array, steps: int = 200) -> Array:
    """Return log weights: a row for each table, then the shifts for frozen and for small samples.

    Adam climbs a smoothed power, less a penalty that grows with the square of a shortfall.
    """
    values = torch.tensor(factors)
    features, rival, importance = (
        torch.tensor(np.array(rows), dtype=torch.float32)
        for rows in (
            [[1, *(np.arange(len(TABLES)) == p.table), p.frozen, p.small] for p in panels],
            [p.rival for p in panels],
            [p.importance() for p in panels],
        )
    )
    logs = torch.zeros(features.shape[1], factors.shape[2], requires_grad=True)
    optimizer = torch.optim.Adam([logs], lr=0.15, betas=(0.8, 0.95))
    schedule = torch.optim.lr_scheduler.LambdaLR(optimizer, lambda step: 1 - step / steps)
    for _ in range(steps):
        mixed = (values @ torch.softmax(features @ logs, dim=1)[..., None])[..., 0].log()
        critical = mixed[:, :NULLS].topk(REJECTED + 6).values[:, -12:].mean(dim=1, keepdim=True)
        rejects = torch.sigmoid((mixed[:, NULLS:] - critical) / 0.15)
        rates = rejects.reshape(len(panels), -1, ALTERNATIVES).mean(dim=2)
        behind = torch.nn.functional.softplus(rival - rates - MARGIN, beta=33)
        loss = (PENALTY * behind * (1 + behind / 0.1) - importance * rates).mean()
        optimizer.zero_grad()
        # The rows after the first are departures from it, and are shrunk towards none.
        (loss + 1e-5 * (logs[0] ** 2).sum() + 3e-4 * (logs[1:] ** 2).sum()).backward()
        optimizer.step()
        schedule.step()
    found = logs.detach().numpy().astype(float)
    return np.vstack([found[0] + found[1:-2], found[-2:]])


def tables(panels: list[Scored]) -> dict[str, Any]:
    """Tune the weights, and record the power that each table reaches on its own panels."""
    names, factors = stack(panels)
    *logs, frozen, small = np.exp(tune(panels, factors))
    frozen, small, network = frozen.round(2), small.round(2), np.array(names) == "network"
    found = []
    for k, (least, tuned) in enumerate(zip(TABLES, logs, strict=True)):
        tuned = tuned / tuned.sum()
        weights = np.maximum(tuned, np.where(network, NETWORK_FLOOR, FLOOR)).round(3)
        own = [i for i, panel in enumerate(panels) if panel.table == k]
        each = np.array(
            [weights * frozen ** panels[i].frozen * small ** panels[i].small for i in own]
        )
        reached = [
            round(float(power((factors[own] @ w[..., None])[..., 0]).mean()), 3)
            for w in (each, each * ~network)
        ]
        found.append(
            {
                "covariates": least,
                "weights": dict(zip(names, weights.tolist(), strict=True)),
                "tuned_network_weight": round(float(tuned[network][0]), 4),
                "problems": sum(len(panels[i].families) for i in own),
                "power": reached[0],
                "power_without_network": reached[1],
            }
        )
    return {
        "tables": found,
        "frozen": dict(zip(names, frozen.tolist(), strict=True)),
        "small": dict(zip(names, small.tolist(), strict=True)),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--out", type=Path, default=Path("_weights/omnibus_mixture.json"))
    arguments = parser.parse_args()
    stored = {
        "format_version": WEIGHTS_VERSION,
        "command": f"python -m deepgof_book.training.mixture --seed {arguments.seed}",
        **tables([score_panel(arguments.seed, index) for index in range(PANELS)]),
    }
    arguments.out.parent.mkdir(parents=True, exist_ok=True)
    arguments.out.write_text(json.dumps(stored, indent=2) + "\n")


if __name__ == "__main__":
    main()
