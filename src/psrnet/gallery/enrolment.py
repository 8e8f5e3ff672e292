"""From a recording's views to the template that a gallery stores."""

import hashlib

import torch

from psrnet.ecg.recording import Recording
from psrnet.gallery.index import Index, pack
from psrnet.gallery.model import GalleryModel
from psrnet.gallery.names import printable
from psrnet.gallery.store import StoredTemplate
from psrnet.gallery.thresholds import VERIFY_FAR, Thresholds
from psrnet.gallery.views import View, looks_upside_down


def best_view(views: list[View], person: Index) -> tuple[View, float]:
    scores = person.scores([view.recording for view in views])[:, 0]
    return views[scores.argmax()], float(scores.max())


def view_to_enrol(views: list[View], earlier: Index, model: GalleryModel) -> tuple[View, bool]:
    """The way up that the person's earlier recordings know, else the way that looks upright."""
    if earlier.rows:
        view, score = best_view(views, earlier)
        if score >= Thresholds(model).to_verify(VERIFY_FAR, earlier):
            return view, True
    return views[-1] if looks_upside_down(views[0].recording) else views[0], not earlier.rows


@torch.no_grad()
def stored_template(name: str, recording: Recording, model: GalleryModel) -> StoredTemplate:
    # Adding zero gives -0.0 the bytes of 0.0, so a negated copy is still a copy.
    fingerprint = hashlib.sha256((recording.raw + 0.0).tobytes()).hexdigest()
    layout, content = pack(model.matcher.template([recording]))
    return StoredTemplate(name, printable(recording.source), fingerprint, layout, content)
