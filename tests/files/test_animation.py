import numpy as np
import pytest
from numpy.testing import assert_array_equal
from PIL import Image, ImageSequence

from tests.files.roundtrip import (
    animated,
    assert_cleaner,
    clean,
    copied,
    denoised,
    frames_of,
    noisy,
    opened,
    rewritten,
    shown,
)

DURATIONS = [40, 250, 70]
EXACT = {
    "GIF": {},
    "PNG": {},
    "WEBP": {"lossless": True},
    "AVIF": {"quality": 100, "subsampling": "4:4:4"},
}


def timing(data):
    durations = []
    for frame in ImageSequence.Iterator(opened(data)):
        frame.load()
        durations.append(frame.info["duration"])
    return durations


def grey_frames():
    return [noisy(np.uint8, seed=seed) for seed in range(3)]


def sprites():
    """A square that moves over nothing."""
    frames = np.zeros((3, 20, 30, 4), np.uint8)
    for index, frame in enumerate(frames):
        frame[4:12, 2 + 6 * index : 10 + 6 * index] = (200, 60 * index, 30, 255)
    return frames


def visible(frames):
    return frames * (frames[..., 3:] > 0)


@pytest.mark.parametrize("kind", EXACT)
def test_every_frame_is_denoised_and_keeps_its_timing(kind):
    frames = [noisy(np.uint8, 3, seed=seed) for seed in range(3)]
    before = animated(frames, kind, duration=DURATIONS, loop=3, **EXACT[kind])
    after = denoised(before, f"clip.{kind.lower()}")
    assert timing(after) == DURATIONS
    assert opened(after).info.get("loop") == opened(before).info.get("loop")
    for new, old in zip(shown(after, "RGB"), shown(before, "RGB"), strict=True):
        assert_cleaner(new, old, clean(3) * 255)


@pytest.mark.parametrize("target", ["gif", "png", "webp"])
@pytest.mark.parametrize("kind", ["GIF", "PNG", "WEBP"])
def test_transparent_animations_convert(kind, target):
    options = {"disposal": 2} if kind == "GIF" else EXACT[kind]
    after = copied(animated(sprites(), kind, duration=DURATIONS, **options), target)
    assert_array_equal(visible(shown(after)), sprites())
    assert timing(after) == DURATIONS


@pytest.mark.parametrize("kind", ["GIF", "PNG"])
@pytest.mark.parametrize("disposal", [0, 1, 2])
def test_patches_are_composed(kind, disposal):
    options = {"disposal": disposal + 1} if kind == "GIF" else {"disposal": disposal, "blend": 1}
    before = animated(sprites(), kind, duration=DURATIONS, **options)
    expected = sprites() if disposal else visible(shown(before))  # Kept frames pile up.
    assert_array_equal(visible(shown(copied(before))), expected)


@pytest.mark.parametrize("target", ["gif", "webp", "avif"])
@pytest.mark.parametrize("plays", [0, 1, 4])
def test_the_number_of_plays_survives_each_format(target, plays):
    there = copied(animated(grey_frames(), "PNG", duration=DURATIONS, loop=plays), target)
    assert opened(copied(there, "png")).info["loop"] == plays


@pytest.mark.parametrize("target", ["gif", "png", "webp", "avif"])
def test_frames_that_become_equal_are_not_merged(target):
    stack = animated([noisy(np.uint8)] * 3, "TIFF")
    after, notes = rewritten(stack, target)
    assert timing(after) == [100] * 3
    assert any("no timing" in note for note in notes)


def test_a_gif_may_show_more_than_256_colours():
    first = np.asarray(Image.fromarray(noisy(np.uint8, 3)).quantize(256).convert("RGB"))
    second = first.copy()
    second[:5, :20] = noisy(np.uint8, 3, seed=1)[:5, :20] // 2
    after = copied(animated([first, second], "PNG", duration=50), "gif")
    assert_array_equal(shown(after, "RGB"), [first, second])
    assert_array_equal(shown(copied(after), "RGB"), [first, second])


def test_the_still_of_an_animated_png_stays_out_of_the_animation():
    before = animated(grey_frames(), "PNG", duration=[40, 70], default_image=True)
    after = copied(before)
    assert opened(after).info["default_image"]
    assert [frame.duration is None for frame in frames_of(after)] == [True, False, False]
    assert_array_equal(shown(after), shown(before))


def test_avif_animation_keeps_alpha_exact():
    frames = [noisy(np.uint8, 4, seed=seed) for seed in range(3)]
    after, _ = rewritten(animated(frames, "PNG", duration=50), "avif", quality=60)
    assert_array_equal(shown(after)[..., 3], np.array(frames)[..., 3])
