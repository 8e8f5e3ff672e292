import copy
from dataclasses import replace

import numpy as np
import pytest
import torch
from torch.nn import functional

from psrnet.beats.augmentation.devices import device_responses, through_devices
from psrnet.beats.standard import qrs_centres_ms, standard_beats
from psrnet.datasets.synthetic import Synthetic
from psrnet.matchers.encoder import EncoderMatcher
from psrnet.matchers.local_scaling import LocalScaling
from psrnet.shipped.making.donors import donors
from psrnet.shipped.making.simulation import Lead, Simulation
from psrnet.shipped.making.sources import TWELVE_LEADS, recordings
from psrnet.shipped.making.training import discount_changes, train


@pytest.fixture(scope="module")
def people():
    database = Synthetic(8, 1, 1, duration_s=8, fs=250, n_leads=12)
    return list(recordings(database, database.catalog().entries, TWELVE_LEADS))


@pytest.fixture(scope="module")
def simulation(people):
    return Simulation([Lead(donors(people, lead), 0.5, 0.3) for lead in (0, 7)])


@pytest.fixture(scope="module")
def trained(simulation):
    torch.manual_seed(0)
    matcher = EncoderMatcher(["slope"], width=4, dimensions=16)
    train(matcher, simulation, steps=40)
    return matcher


@torch.no_grad()
def partners_found(matcher, beats):
    first, second = matcher(beats).chunk(2)
    return ((first @ second.T).argmax(dim=1) == torch.arange(len(first))).float().mean()


def test_training_finds_a_virtual_persons_other_day(trained, simulation):
    torch.manual_seed(1)
    beats, untrained = simulation.pairs(200), EncoderMatcher(**trained.settings).eval()
    assert partners_found(trained, beats) > partners_found(untrained, beats) + 0.1


def test_a_flat_lead_gives_no_donor(people):
    flat = replace(people[0], filtered=people[0].filtered * (np.arange(12) != 3)[:, None])
    assert len(donors([flat, people[1]], lead=3)) == 1


@torch.no_grad()
def test_repeat_visits_are_folded_into_the_network_as_a_linear_map(trained, simulation):
    torch.manual_seed(2)
    visits, matcher = torch.stack(simulation.pairs(100).chunk(2), dim=1), copy.deepcopy(trained)
    discount_changes(matcher, visits)
    vectors = trained.vectors(visits.flatten(0, 1)).unflatten(0, (-1, 2))
    changes = (vectors[:, 0] - vectors[:, 1]).double().numpy()
    spread = changes.T @ changes
    metric = np.linalg.inv(np.eye(16) + 0.1 * 16 * spread / np.trace(spread))
    before, after = (each(visits[:, 0]).double().numpy() for each in (trained, matcher))
    products = before @ metric @ before.T
    assert np.allclose(after @ after.T, products / np.sqrt(np.outer(*[products.diagonal()] * 2)), atol=1e-3)


def test_a_device_changes_a_beat_but_leaves_it_centred(people):
    beats = standard_beats(people[0], 0.6, "centre").mean(dim=0).expand(64, -1)
    seen = through_devices(beats, device_responses(64, np.random.default_rng(0)))
    assert qrs_centres_ms(seen).abs().max() < 0.5
    changes = (seen - beats).abs().amax(dim=1)
    assert changes.min() < 0.02 and changes.max() > 0.1


def test_local_scaling_evens_out_a_crowded_and_a_sparse_kind_and_changes_no_rank():
    torch.manual_seed(0)

    def kinds(count):
        spreads = enumerate((0.15, 0.3))
        return [functional.normalize(torch.eye(12)[n] + each * torch.randn(count, 12)) for n, each in spreads]

    scaling = LocalScaling()
    scaling.fit(torch.cat(kinds(500)), torch.cat(kinds(500)))
    cosines = [(probes, probes @ others.T) for probes, others in zip(kinds(200), kinds(200), strict=True)]
    plain = [1 - each.quantile(0.99) for _, each in cosines]
    scaled = [1 - scaling(*each).quantile(0.99) for each in cosines]
    assert plain[1] / plain[0] > 2.5 and scaled[1] / scaled[0] < 1.5
    assert torch.equal(scaling(*cosines[0]).argmax(dim=1), cosines[0][1].argmax(dim=1))
