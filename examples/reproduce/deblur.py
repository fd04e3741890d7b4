"""Zhao and Huo (2023), Figure 5: deblurring, with X an operator that is never formed.

X is a 9 x 9 Gaussian blur of deviation 4, with reflected edges, after the inverse of a three-level
Haar transform. The picture is the public-domain portrait of Grace Hopper that Matplotlib ships.
"""

import numpy as np
from common import Floats, print_table, save, trace_of, traced
from matplotlib import cbook, image
from matplotlib.figure import Figure
from scipy.ndimage import gaussian_filter
from scipy.sparse.linalg import LinearOperator

from lassors.solvers import Fista, Hosky, Ista

STEPS = 200
# With the paper's operations, as a multiple of FISTA's.
METHODS = {
    "ISTA": (Ista(line_search=False, rescale=False), 2_098_802 / 663_601),
    "FISTA": (Fista(restart=False, line_search=False, rescale=False), 1.0),
    "HOSKY": (
        Hosky(variant="paper", warmup_tol=0, rescale=False, inner_steps=20),
        867_357 / 663_601,
    ),
    "HOSKY, scale-free": (Hosky(warmup_tol=0, rescale=False), None),
}


def blur(picture: Floats) -> Floats:
    """Symmetric, and so its own transpose."""
    return gaussian_filter(picture, sigma=4, radius=4, mode="reflect")


def haar(picture: Floats) -> Floats:
    out = picture.copy()
    for level in range(3):
        part = out[: len(out) >> level, : len(out) >> level]
        for view in (part, part.T):
            view[:] = np.vstack([view[::2] + view[1::2], view[::2] - view[1::2]]) / np.sqrt(2)
    return out


def inverse_haar(coef: Floats) -> Floats:
    out = coef.copy()
    for level in reversed(range(3)):
        part = out[: len(out) >> level, : len(out) >> level]
        for view in (part, part.T):
            sums, differences = np.split(view / np.sqrt(2), 2)
            view[::2], view[1::2] = sums + differences, sums - differences
    return out


def problem(side: int) -> tuple[LinearOperator, Floats, Floats]:
    """X, the blurred and noisy picture, and the true one. `side` divides 512."""
    pixels = image.imread(cbook.get_sample_data("grace_hopper.jpg", asfileobj=False))[:512, :512]
    truth = pixels.reshape(side, 512 // side, side, 512 // side, 3).mean(axis=(1, 3, 4)) / 255
    X = LinearOperator(
        (side**2, side**2),
        matvec=lambda v: blur(inverse_haar(v.reshape(side, side))).ravel(),
        rmatvec=lambda v: haar(blur(v.reshape(side, side))).ravel(),
        dtype=np.float64,
    )
    return X, blur(truth) + 1e-3 * np.random.default_rng(0).standard_normal(truth.shape), truth


def psnr(picture: Floats, truth: Floats) -> float:
    return float(-10 * np.log10(np.mean((picture - truth) ** 2)))


def main(side: int = 128) -> None:
    X, blurred, truth = problem(side)
    # The paper's 1e-4, on the sum of squares. On their mean it would leave only a few coefficients.
    alpha = 1e-4 / blurred.size
    fits = {
        name: traced(X, blurred.ravel(), alpha, solver, max_iter=STEPS, tol=0)
        for name, (solver, _) in METHODS.items()
    }
    pictures = {"True": truth, "Blurred": blurred}
    pictures |= {name: inverse_haar(fit.coef.reshape(side, side)) for name, fit in fits.items()}

    level = max(fit.objective for fit in fits.values())
    steps = {name: np.argmax(trace_of(fit, "objective") <= level) + 1 for name, fit in fits.items()}
    rows: list[list[object]] = [["Blurred", f"{psnr(blurred, truth):.1f}", "-", "-", "-"]]
    for name, (_, paper) in METHODS.items():
        ratios = f"{steps[name] / steps['FISTA']:.1f}", f"{paper:.1f}" if paper else "-"
        rows.append([name, f"{psnr(pictures[name], truth):.1f}", steps[name], *ratios])
    header = ["Method", f"PSNR after {STEPS} steps (dB)", "Steps to the worst final objective"]
    print_table("HOSKY, deblurring", [*header, "Over FISTA's", "Paper"], rows)

    figure = Figure(figsize=(12, 2.3), layout="constrained")
    for ax, (name, picture) in zip(figure.subplots(1, 6), pictures.items(), strict=True):
        ax.imshow(picture, cmap="gray", vmin=0, vmax=1)
        ax.set_title(name)
        ax.set_axis_off()
    save(figure, "deblur.png")


if __name__ == "__main__":
    main()
