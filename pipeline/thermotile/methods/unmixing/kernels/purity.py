"""Find the pure spectrum of each cover among a scene's pixels, with no random numbers.

An endmember is the mean of many pixels, so no single pixel decides it.
"""

import numpy as np

from thermotile.methods.unmixing.kernels.cover_rules import Signature, candidates, purest_first

_MIN_CANDIDATES = 10
_MIN_CANDIDATE_SHARE = 0.0005
_MIN_AVERAGED = 5
_MAX_HIGH_ALBEDO_SHARE = 0.002
"""Bright roofs are small, so few pixels hold nothing else."""
_EXTRA_VARIANTS = 3

_PURE = 0.9
"""The share of a pure spectrum's light that the reference spectra give to its own cover."""
_UNIFORM, _SIMILAR = 0.03, 0.15
"""Limits of `_scatter`."""
_MIN_SIMILAR = 30
"""A few pixels can be similar by chance."""
_DESERT_SHARE = 0.8
_UNEXPLAINED = 0.1
"""The relative misfit above which the reference spectra do not describe a spectrum."""


def pure_spectra(
    pixels: np.ndarray,
    signature: Signature,
    reference: dict[str, np.ndarray],
    has_cloud: bool,
    variants: bool = True,
) -> dict[str, list[np.ndarray]]:
    """Find the spectra of the covers that a scene shows pure.

    Parameters
    ----------
    pixels
        Finite (pixel, band) surface reflectance of clear land.
    signature
        The same pixels, in the bands that the covers' tests use.
    reference
        Each cover's reference spectrum in the same bands.
    has_cloud
        Whether the scene's mask found cloud.
    variants
        Whether to look for more than the best spectrum.

    Returns
    -------
    dict
        For each cover that was found, its best spectrum and then up to three variants.
    """
    found = {}
    for cover, passed in candidates(signature, has_cloud).items():
        if passed.sum() < max(_MIN_CANDIDATES, _MIN_CANDIDATE_SHARE * len(pixels)):
            continue
        ranked, share = purest_first(cover, signature, np.flatnonzero(passed))
        count = share * len(ranked)
        if cover == "high_albedo":
            count = min(count, _MAX_HIGH_ALBEDO_SHARE * len(pixels))
        count = max(int(count), _MIN_AVERAGED)
        if cover == "soil":
            # The brightest soil may be mixed with concrete. A uniform field of the reddest is not.
            colour = (signature.red - signature.green)[ranked]
            reddest = ranked[np.argsort(-colour, kind="stable")]
            ranked = reddest if _scatter(pixels[reddest[:count]]) <= _UNIFORM else ranked
        groups = [pixels[ranked[:count]]]
        groups += _variant_groups(pixels[ranked[: 2 * count]]) if variants else []
        is_desert = cover == "soil" and passed.mean() >= _DESERT_SHARE
        pure = [_is_pure(cover, group, reference, is_desert) for group in groups]
        if pure[0]:
            found[cover] = [g.mean(axis=0) for g, kept in zip(groups, pure, strict=True) if kept]
    return found


def _variant_groups(pixels: np.ndarray) -> list[np.ndarray]:
    """Split pixels into equal groups along their first principal component."""
    if len(pixels) < _EXTRA_VARIANTS * _MIN_AVERAGED or _scatter(pixels) <= _UNIFORM:
        return []
    centred = pixels - pixels.mean(axis=0)
    axis = np.linalg.eigh(centred.T @ centred)[1][:, -1]
    order = np.argsort(centred @ axis * np.copysign(1, axis.sum()), kind="stable")
    return np.array_split(pixels[order], _EXTRA_VARIANTS)


def _is_pure(
    cover: str, pixels: np.ndarray, reference: dict[str, np.ndarray], is_desert: bool
) -> bool:
    """Tell whether these pixels show one cover, and not a mixture.

    The purest pixels of a scene may still be mixed: in a town, the best soil is often tiled roofs,
    streets and gardens together. As an endmember it would take area from all three. So one of these
    must hold: the pixels are uniform; the reference spectra explain them by this cover alone; or
    they are similar to each other and unlike any mixture of those spectra, as a local soil can be.
    Where most of the scene is bare, it is enough that they are similar: pale sand is no concrete.
    """
    if (scatter := _scatter(pixels)) <= _UNIFORM:
        return True
    spectrum, spectra = pixels.mean(axis=0), np.array(list(reference.values()))
    amounts = nonnegative_fit(spectra, spectrum)
    light = amounts * spectra.mean(axis=1)
    # High and low albedo differ in brightness only, which the covers' tests have judged.
    own = [name == cover or ("albedo" in name and "albedo" in cover) for name in reference]
    misfit = np.sqrt(np.mean((amounts @ spectra - spectrum) ** 2)) / spectrum.mean()
    similar = scatter <= _SIMILAR and len(pixels) >= _MIN_SIMILAR
    is_local = similar and (misfit > _UNEXPLAINED or is_desert)
    return bool(light[own].sum() >= _PURE * light.sum() or is_local)


def nonnegative_fit(spectra: np.ndarray, spectrum: np.ndarray) -> np.ndarray:
    """Find the amounts, none negative, of a few (spectrum, band) spectra that best make `spectrum`.

    The method is that of Lawson & Hanson (1974). scipy has it, but takes long to import.
    """
    amounts = np.zeros(len(spectra))
    for _ in range(3 * len(spectra)):
        gains = np.where(amounts > 0, 0, spectra @ (spectrum - amounts @ spectra))
        if gains.max() <= 1e-12:
            break
        used = amounts > 0
        used[gains.argmax()] = True
        while True:
            trial = np.zeros(len(spectra))
            trial[used] = np.linalg.lstsq(spectra[used].T, spectrum)[0]
            if not (falling := np.flatnonzero(trial < 0)).size:
                break
            steps = amounts[falling] / (amounts - trial)[falling]
            amounts += steps.min() * (trial - amounts)
            used[falling[steps.argmin()]] = False
        amounts = trial
    return amounts


def _scatter(pixels: np.ndarray) -> float:
    """Compute the pixels' RMS difference from their mean spectrum, relative to its level."""
    return float(np.sqrt(pixels.var(axis=0).mean()) / abs(pixels.mean()))
