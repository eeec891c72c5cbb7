"""What the tests of the bench share."""

from helpers import write

QUICK = "auxiva --iterations 2"


def write_case(folder, mixed, with_mixture=True):
    folder.mkdir(parents=True)
    for n, image in enumerate(mixed.images, 1):
        write(folder / f"image_{n}.wav", image)
    if with_mixture:
        write(folder / "mixture.wav", mixed.mixture)


def unprocessed(mixture, rate, n_sources):
    return mixture[[0] * n_sources]
