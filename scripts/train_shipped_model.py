"""Train the model that psrnet ships, from ECG-ID, PTB and PTB-XL under $PSRNET_DATA."""

from dataclasses import replace

from psrnet.datasets.ecgid import ECGID
from psrnet.datasets.ptb import PTB
from psrnet.datasets.ptbxl import PTBXL
from psrnet.ecg.cache import prepare_cached
from psrnet.gallery.model import SHIPPED_MODEL
from psrnet.matchers.calibration import calibrate
from psrnet.models.encoder import Encoder


def main() -> None:
    recordings = [
        replace(prepare_cached(database.read(entry)), person=entry.person, session=entry.session)
        for database in (ECGID(), PTB(), PTBXL())
        for entry in database.catalog().entries
    ]
    held_out = set(sorted({each.person for each in recordings})[::6])
    trained = Encoder().fit([each for each in recordings if each.person not in held_out], [])
    model = Encoder()
    model.build()
    model.matcher = trained.matcher
    model.calibration = calibrate(model.matcher, recordings, trained.classes)
    SHIPPED_MODEL.parent.mkdir(exist_ok=True)
    model.save(SHIPPED_MODEL)


if __name__ == "__main__":
    main()
