import numpy as np
import pytest

from psrnet import InputError, Synthetic


def first_signal(people, leads=None):
    return people.read(people.catalog().entries[0], leads).signal


def test_a_person_follows_from_the_seed_alone():
    assert np.array_equal(first_signal(Synthetic(n_people=2)), first_signal(Synthetic(n_people=9)))
    assert not np.allclose(first_signal(Synthetic(seed=1)), first_signal(Synthetic(seed=2)))


def test_limb_leads_obey_einthovens_law():
    first, second, third = first_signal(Synthetic(n_leads=12, noise_mv=0), ["I", "II", "III"])
    assert np.ptp(third) > 0.1
    assert np.allclose(first + third, second)


def test_an_absent_lead_is_named_as_such():
    assert first_signal(Synthetic(n_leads=3), "XYZ").shape == (3, 15000)
    with pytest.raises(InputError, match="only I"):
        first_signal(Synthetic(), "XYZ")
