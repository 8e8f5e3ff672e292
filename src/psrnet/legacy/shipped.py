"""The models that earlier releases shipped, by their identity. Galleries made with them still carry them."""

FIRST_RELEASE = "83940da1abbc0181643e46c00c086fb481a51e6e33dc5a0345a9d16929068665"
SECOND_RELEASE = "64dd1051fbf858f5e7f35682e5ba53e37fbbdeb615f45cf01dafdc198f3e52c3"
#: Neither knew a strap's steep filter, so a narrow-band probe is judged at a rate this many times lower.
NARROW_BAND_CAUTION = dict.fromkeys((FIRST_RELEASE, SECOND_RELEASE), 20.0)


def advice_to_move(identity: str, calibration_version: int) -> str | None:
    if identity == FIRST_RELEASE:
        release, fault = "first", "accepts up to one impostor in four on leads other than an upright lead I"
    elif calibration_version == 1:
        release, fault = "first", "answers even for recordings on which its false match rate does not hold"
    elif identity == SECOND_RELEASE:
        release, fault = "second", "can accept many more impostors than stated behind a device's steep filter"
    else:
        return None
    return (
        f"its model is from psrnet's {release} release, and {fault}. A safer model ships now: to move to it, "
        "enrol everyone again into a new gallery, with `psrnet enroll NEW.gallery NAME FILE...`"
    )
