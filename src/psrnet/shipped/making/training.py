"""From the simulation to a matcher: contrastive training, a correction from repeat visits, and a cohort."""

from collections.abc import Iterable

import torch
from torch import Tensor, nn
from torch.nn import functional

from psrnet.datasets.synthetic import Synthetic
from psrnet.matchers.encoder import EncoderMatcher
from psrnet.shipped.making.donors import donors
from psrnet.shipped.making.simulation import Simulation
from psrnet.shipped.making.sources import TWELVE_LEADS, recordings

_PAIRS_A_STEP = 128
_SCALE, _MARGIN = 24.0, 0.35
_LEARNING_RATE, _WEIGHT_DECAY, _WARM_UP_SHARE = 0.006, 0.4, 0.15
_SHRINKAGE = 0.1
_COHORT, _TEMPLATE_SIZE = 4096, 80
_SYNTHETIC_PEOPLE, _SYNTHETIC_SEED = 48, 104_729  # No default uses this seed.
_BEATS_AT_ONCE = 256


def train(matcher: EncoderMatcher, simulation: Simulation, steps: int) -> None:
    """Each beat must find its person's other day in the batch, by an additive cosine margin."""
    optimizer = torch.optim.AdamW(matcher.parameters(), weight_decay=_WEIGHT_DECAY, fused=True)
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimizer, _LEARNING_RATE, steps, pct_start=_WARM_UP_SHARE)
    itself = torch.eye(2 * _PAIRS_A_STEP)
    partners = torch.arange(2 * _PAIRS_A_STEP).roll(_PAIRS_A_STEP)
    handicaps = 1e4 * itself + _SCALE * _MARGIN * itself[partners]
    matcher.train()
    for _ in range(steps):
        beats = simulation.pairs(_PAIRS_A_STEP)
        optimizer.zero_grad()
        for branch in matcher.branches:
            with torch.autocast("cpu", torch.bfloat16):
                features = branch.features(branch.look(beats))
            vectors = functional.normalize(features.float(), dim=1)
            functional.cross_entropy(_SCALE * vectors @ vectors.T - handicaps, partners).backward()
        optimizer.step()
        schedule.step()
    matcher.eval()


@torch.no_grad()
def discount_changes(matcher: EncoderMatcher, people: Iterable[Tensor]) -> None:
    """Shrink the directions in which people change between visits: within-class covariance normalisation.

    `people` holds each person's mean beats, one a visit. The map is folded into each network's last layers.
    """
    visits = list(people)
    vectors = _vectors(matcher, torch.cat(visits)).split([len(each) for each in visits])
    changes = torch.cat([each - each.mean(dim=0) for each in vectors]).chunk(len(matcher.networks), dim=1)
    for network, own in zip(matcher.networks, changes, strict=True):
        powers, axes = torch.linalg.eigh(own.T @ own)
        shrinking = (axes * (1 + _SHRINKAGE * powers.clamp(min=0) / powers.mean()).rsqrt()) @ axes.T
        *_, linear, norm = network.modules()
        assert isinstance(linear, nn.Linear) and isinstance(norm, nn.BatchNorm1d)
        offset = norm(torch.zeros(1, norm.num_features))[0]
        gains = norm(torch.ones(1, norm.num_features))[0] - offset
        linear.weight.copy_(shrinking @ (gains[:, None] * linear.weight))
        norm.reset_parameters()
        norm.bias.copy_(shrinking @ offset)


@torch.no_grad()
def add_cohort(matcher: EncoderMatcher, simulation: Simulation) -> None:
    """Keep the directions in which people differ, and the virtual people that scores are scaled by."""
    # Everyone both ways up, or the rarer polarity would seem sparse and be judged leniently.
    beats = simulation.cohort(_COHORT + _COHORT // 8)
    vectors = _vectors(matcher, torch.stack([beats, -beats], dim=1).flatten(0, 1))
    matcher.whitening = torch.linalg.eigh(vectors.T @ vectors).eigenvectors[:, -_TEMPLATE_SIZE:].contiguous()
    matcher.local_scaling.fit(*functional.normalize(vectors @ matcher.whitening, dim=1).split(2 * _COHORT))


@torch.no_grad()
def add_synthetic_people(matcher: EncoderMatcher) -> None:
    """They are more alike than real people, and the stated rate must hold for those who try it on them."""
    people = Synthetic(_SYNTHETIC_PEOPLE, 1, 1, 8.0, 250.0, n_leads=12, seed=_SYNTHETIC_SEED)
    prepared = list(recordings(people, people.catalog().entries, TWELVE_LEADS))
    beats = torch.cat([donors(prepared, lead)[:, :2].mean(dim=1) for lead in range(len(TWELVE_LEADS))])
    vectors = _vectors(matcher, torch.cat([beats, -beats]))
    matcher.local_scaling.extend(functional.normalize(vectors @ matcher.whitening, dim=1))


def _vectors(matcher: EncoderMatcher, beats: Tensor) -> Tensor:
    return torch.cat([matcher.vectors(batch) for batch in beats.split(_BEATS_AT_ONCE)])
