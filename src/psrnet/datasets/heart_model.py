"""A heart as one moving dipole: Gaussian P, Q, R, S and T waves, each with a direction in space."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial.transform import Rotation

# One row a wave: P, Q, R, S, a late notch, and two halves of an asymmetric T.
_CENTRES_S = np.array([-0.170, -0.028, 0.0, 0.028, 0.050, 0.220, 0.275])
_CENTRE_SPREADS_S = np.array([0.018, 0.004, 0.0, 0.004, 0.006, 0.018, 0.018])
_WIDTHS_S = np.array([0.022, 0.008, 0.011, 0.010, 0.010, 0.050, 0.032])
_DIPOLES_MV = np.array(
    [
        [0.10, 0.10, -0.02],
        [-0.12, -0.06, -0.15],
        [1.20, 0.70, 0.30],
        [-0.28, -0.18, 0.35],
        [0.0, 0.0, 0.0],
        [0.14, 0.08, -0.08],
        [0.22, 0.12, -0.12],
    ]
)
_DIPOLE_SPREADS_MV = np.array([0.03, 0.06, 0.20, 0.13, 0.05, 0.05, 0.07])
_T_WAVES = slice(5, 7)


@dataclass(frozen=True, eq=False)
class Heart:
    centres_s: np.ndarray
    widths_s: np.ndarray
    dipoles_mv: np.ndarray
    interval_s: float

    @classmethod
    def draw(cls, rng: np.random.Generator) -> "Heart":
        return cls(_CENTRES_S, _WIDTHS_S, _DIPOLES_MV, 0.85).varied(rng, 1.0)

    def varied(self, rng: np.random.Generator, amount: float) -> "Heart":
        """Another heart nearby. An `amount` of 1 is the distance between two people."""
        turn = Rotation.from_rotvec(rng.normal(0, 0.15 * amount, 3))
        shifts = rng.normal(0, amount, self.dipoles_mv.shape) * _DIPOLE_SPREADS_MV[:, None]
        return Heart(
            self.centres_s + rng.normal(0, amount * _CENTRE_SPREADS_S),
            self.widths_s * np.exp(rng.normal(0, 0.16 * amount, len(self.widths_s))),
            turn.apply(self.dipoles_mv + shifts),
            self.interval_s * float(np.exp(rng.normal(0, 0.10 * amount))),
        )

    def ventricular(self) -> "Heart":
        """This heart's ectopic beat: no P wave, a wide QRS complex and an opposed T wave."""
        gains = np.array([0.0, 0.0, -1.2, -2.0, 0.0, 1.6, 1.4])
        stretch = np.array([1.0, 1.0, 2.8, 2.8, 1.0, 1.0, 1.2])
        return replace(self, dipoles_mv=self.dipoles_mv * gains[:, None], widths_s=self.widths_s * stretch)

    def beat(self, offsets_s: np.ndarray, interval_s: float) -> np.ndarray:
        """X, Y and Z at times from the R peak. The T wave follows the interval by Bazett's rule."""
        centres = self.centres_s.copy()
        centres[_T_WAVES] *= np.sqrt(interval_s / 0.85)
        waves = np.exp(-0.5 * ((offsets_s - centres[:, None]) / self.widths_s[:, None]) ** 2)
        return self.dipoles_mv.T @ waves
