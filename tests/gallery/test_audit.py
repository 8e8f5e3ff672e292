import pytest

from psrnet.gallery import Audit, Gallery


@pytest.fixture
def filed(path, model, takes):
    """A gallery from {name: [(person, take), ...]}."""

    def make(folders):
        gallery = Gallery(path, model=model)
        for name, places in folders.items():
            gallery.enroll(name, *(takes[person][take] for person, take in places))
        return gallery

    return make


def test_a_tidy_gallery_has_no_findings(filed):
    gallery = filed({str(person): [(person, take) for take in range(person + 1)] for person in range(4)})
    assert gallery.audit() == Audit(misfiled=(), same_person=())


def test_swapped_recordings_are_found_and_can_be_removed(filed, takes):
    gallery = filed({"ada": [(0, 0), (0, 1), (1, 2)], "bob": [(1, 0), (1, 1), (0, 2)]})
    misfiled = gallery.audit().misfiled
    assert {(found.source, found.name, found.resembles) for found in misfiled} == {
        (takes[1][2].source, "ada", "bob"),
        (takes[0][2].source, "bob", "ada"),
    }
    for found in misfiled:
        assert gallery.remove(found.name, recording=found.recording) == 1
    assert gallery.people() == {"ada": 2, "bob": 2}
    assert not gallery.audit().misfiled


def test_of_two_that_disagree_the_one_claimed_elsewhere_is_blamed(filed, takes):
    gallery = filed({"ada": [(0, 0), (1, 2)], "bob": [(1, 0), (1, 1)]})
    assert [found.source for found in gallery.audit().misfiled] == [takes[1][2].source]


def test_a_strangers_recording_resembles_nobody(filed, takes):
    (found,) = filed({"ada": [(0, 0), (0, 1), (5, 0)], "bob": [(1, 0)]}).audit().misfiled
    assert (found.source, found.resembles) == (takes[5][0].source, None)


@pytest.mark.parametrize("scores_at_once", [1, 12, 1000])
def test_one_person_under_two_names(filed, monkeypatch, scores_at_once):
    monkeypatch.setattr("psrnet.gallery.audit._SCORES_AT_ONCE", scores_at_once)
    audit = filed({"bob": [(1, 0), (1, 1)], "ada": [(0, 0)], "robert": [(1, 2)]}).audit()
    assert [pair.names for pair in audit.same_person] == [("bob", "robert")]
    assert not audit.misfiled
