"""Draw the sample images: `python sample_images/draw.py [FOLDER]`.

Each NAME.clean.png is drawn from a seed, and NAME.png is that with noise added.
"""

import sys
from pathlib import Path

import numpy as np
from numpy.random import Generator, default_rng
from PIL import Image, ImageDraw, ImageFont
from scipy.ndimage import gaussian_filter, map_coordinates

Colour = tuple[int, ...]
Point = tuple[float, float]

WIDTH, HEIGHT, WATERLINE = 600, 400, 268
QUAY = WATERLINE - 16
WALLS = [(196, 70, 56), (240, 186, 84), (62, 122, 160), (238, 222, 196), (84, 142, 116)]
INK, CREAM, LAMP = (38, 36, 54), (250, 240, 220), (255, 216, 128)


class Sheet:
    """A transparent layer, drawn larger than it is used so that its edges are smooth."""

    SCALE = 4

    def __init__(self, width: int = WIDTH, height: int = HEIGHT) -> None:
        self._image = Image.new("RGBA", (width * self.SCALE, height * self.SCALE))
        self._pen = ImageDraw.Draw(self._image)

    def shape(self, colour: Colour, *corners: Point) -> None:
        self._pen.polygon(self._scaled(*corners), colour)

    def box(self, colour: Colour, x: float, y: float, width: float, height: float) -> None:
        self.shape(colour, (x, y), (x + width, y), (x + width, y + height), (x, y + height))

    def line(self, colour: Colour, width: float, *points: Point) -> None:
        self._pen.line(self._scaled(*points), colour, round(width * self.SCALE))

    def text(self, colour: Colour, size: float, centre: Point, words: str) -> None:
        font = ImageFont.load_default(size * self.SCALE)
        self._pen.text(self._scaled(centre)[0], words, colour, font, anchor="mm")

    def over(self, background: np.ndarray) -> np.ndarray:
        layer = np.asarray(self._image.reduce(self.SCALE), float)
        return blend(background, layer[..., :3], layer[..., 3] / 255)

    def _scaled(self, *points: Point) -> list[Point]:
        return [(x * self.SCALE, y * self.SCALE) for x, y in points]


def blend(back: np.ndarray, front: np.ndarray | Colour, cover: np.ndarray) -> np.ndarray:
    return back + (np.asarray(front) - back) * np.clip(cover, 0, 1)[..., None]


def shade(colour: Colour, factor: float) -> Colour:
    return tuple(min(255, round(each * factor)) for each in colour)


def smooth_noise(rng: Generator, shape: tuple[int, ...], *blur: float) -> np.ndarray:
    field = gaussian_filter(rng.standard_normal(shape), blur)
    return field / field.std()


def draw_sky(rng: Generator) -> np.ndarray:
    y, x = np.mgrid[:HEIGHT, :WIDTH]
    stops = np.array([(40, 66, 128), (112, 112, 168), (232, 150, 136), (252, 200, 128)])
    sky = np.dstack([np.interp(y, (0, 90, 180, 250), channel) for channel in stops.T])
    from_sun = np.hypot(x - 440, y - 205)
    sky = blend(sky, (255, 226, 160), 0.9 * np.exp(-from_sun / 60))
    clouds = smooth_noise(rng, y.shape, 6, 45) + 0.35 * smooth_noise(rng, y.shape, 1.6, 10)
    sky = blend(
        sky, (250, 190, 168), np.clip(clouds - 0.5, 0, 1) * np.interp(y, (0, 140), (0.3, 0.7))
    )
    sky = blend(sky, (255, 246, 214), 17 - from_sun)
    for top, colour in ((236, (176, 126, 140)), (252, (122, 98, 130))):
        ridge = 5 * smooth_noise(rng, (WIDTH,), 30) + 0.7 * smooth_noise(rng, (WIDTH,), 4)
        sky = blend(sky, colour, y - top - ridge)
    return sky


def draw_masonry(sheet: Sheet, rng: Generator, colour: Colour, area: Colour, course: int) -> None:
    left, top, width, height = area
    sheet.box(shade(colour, 0.72), *area)
    for row, y in enumerate(range(top, top + height, course)):
        for x in range(left - row % 2 * course, left + width, 2 * course):
            start, end = max(x, left), min(x + 2 * course - 0.8, left + width)
            sheet.box(shade(colour, rng.uniform(0.9, 1.1)), start, y, end - start, course - 0.8)


def draw_house(sheet: Sheet, rng: Generator, left: int, floors: int, wall: Colour) -> None:
    width, top = 56, QUAY - 26 * floors - 36
    if wall == WALLS[0]:
        draw_masonry(sheet, rng, wall, (left, top, width, QUAY - top), 4)
    else:
        sheet.box(wall, left, top, width, QUAY - top)
        for y in range(top, QUAY, 5):
            sheet.line(shade(wall, 0.86), 0.8, (left, y), (left + width, y))
    sheet.box(shade(wall, 0.6), left + width - 2, top, 2, QUAY - top)
    gable = (left - 1, top), (left + width / 2, top - 28), (left + width + 1, top)
    sheet.box((92, 58, 60), left + 40, top - 27, 6, 22)
    sheet.shape(shade(wall, 0.88), *gable)
    sheet.line(INK, 3, *gable)
    windows = [(left + x, top + 8 + 26 * floor) for floor in range(floors) for x in (6, 22, 38)]
    for x, y in [*windows, (left + 22.5, top - 17)]:
        sheet.box(CREAM, x, y, 11, 15)
        glass = LAMP if rng.random() < 0.4 else (48, 60, 88)
        for across, down in np.ndindex(2, 2):
            sheet.box(glass, x + 1.3 + 4.7 * across, y + 1.3 + 6.7 * down, 3.6, 5.6)
    sheet.box(INK, left + 5, QUAY - 18, 11, 18)
    sheet.box(LAMP, left + 21, QUAY - 17, 28, 11)


def draw_lighthouse(sheet: Sheet, x: int) -> None:
    for band in range(6):
        low, high, half = QUAY - 20 * band, QUAY - 20 * band - 20, 17 - 1.2 * band
        colour = CREAM if band % 2 else WALLS[0]
        for start, light in ((-1, 1.0), (0.1, 0.88), (0.6, 0.72)):
            foot = (x + start * half, low), (x + half, low)
            head = (x + half - 1.2, high), (x + start * (half - 1.2), high)
            sheet.shape(shade(colour, light), *foot, *head)
    top = QUAY - 120
    sheet.box(LAMP, x - 7, top - 18, 14, 18)
    sheet.box(INK, x - 14, top - 2, 28, 3)
    sheet.line(INK, 1, (x - 14, top - 8), (x + 14, top - 8))
    for post in range(-14, 15, 7):
        sheet.line(INK, 1, (x + post, top), (x + post, top - (8 if abs(post) > 7 else 18)))
    sheet.shape(INK, (x - 10, top - 18), (x, top - 29), (x + 10, top - 18))


def draw_town(rng: Generator) -> Sheet:
    sheet = Sheet()
    shops = zip(
        (3, 4, 2, 3, 2, 1), ("HOTEL", "BOOKS", "CAFE", "ROPES", "BAKERY", "FISH"), strict=True
    )
    for index, (floors, name) in enumerate(shops):
        left = 4 + 57 * index
        draw_house(sheet, rng, left, floors, WALLS[index % len(WALLS)])
        sheet.box(INK, left + 4, QUAY - 31, 47, 11)
        sheet.text(CREAM, 9.5, (left + 27.5, QUAY - 25.5), name)
    draw_lighthouse(sheet, 548)
    for left, width in ((0, 368), (508, 92)):
        draw_masonry(sheet, rng, (132, 116, 116), (left, QUAY, width, 18), 6)
    for x, y in rng.uniform((370, 50), (510, 130), (5, 2)):
        wings = (x - 7, y - 1), (x - 3, y - 3), (x, y), (x + 3, y - 3), (x + 7, y - 2)
        sheet.line(INK, 1, *wings)
    return sheet


def draw_boat(x: int, y: int, size: float, hull: Colour, name: str) -> Sheet:
    sheet = Sheet()

    def at(*points: Point) -> list[Point]:
        return [(x + size * across, y - size * up) for across, up in points]

    sheet.shape(CREAM, *at((-2, 24), (-2, 122), (-46, 24)))
    for up in range(36, 110, 14):
        sheet.line(shade(CREAM, 0.8), 0.8, *at((-2, up), (-2 - 44 * (122 - up) / 98, up)))
    sheet.shape((232, 112, 76), *at((3, 22), (3, 108), (44, 20)))
    sheet.line(INK, 2 * size, *at((-48, 23), (0, 23), (0, 128), (0, 12)))
    sheet.line(INK, 0.6, *at((-50, 14), (0, 126), (54, 17)))
    sheet.shape(hull, *at((-52, 14), (56, 18), (42, 0), (-46, 0)))
    sheet.line(CREAM, 1.6 * size, *at((-52, 14), (56, 18)))
    sheet.text(CREAM, 10 * size, at((0, 7))[0], name)
    return sheet


def harbour(rng: Generator) -> np.ndarray:
    """Colour: gradients, brickwork, rigging, lettering and reflections."""
    y, x = np.mgrid[:HEIGHT, :WIDTH].astype(float)
    depth = np.maximum(y - WATERLINE, 0) / (HEIGHT - WATERLINE)
    ripples = smooth_noise(rng, y.shape, 1.1, 9)

    def reflection(picture: np.ndarray, line: int) -> np.ndarray:
        where = [2 * line - y + (1 + 2 * depth) * ripples, x + (1 + 3 * depth) * ripples]
        planes = [
            map_coordinates(p, where, order=1, mode="nearest") for p in picture.T.swapaxes(1, 2)
        ]
        return gaussian_filter(np.dstack(planes), (0.8, 0.8, 0))

    land = draw_town(rng).over(draw_sky(rng))
    water = blend(reflection(land, WATERLINE), (26, 62, 96), 0.3 + 0.4 * depth + 0.04 * ripples)
    scene = blend(land, water, y - WATERLINE + 1)
    for left, line, *rest in (
        (476, 290, 0.5, INK, ""),
        (372, 352, 1.1, (32, 66, 104), "KRONECKER"),
    ):
        boat = draw_boat(left, line, *rest)
        scene += 0.35 * reflection(boat.over(scene) - scene, line) * (y >= line)[..., None]
        scene = boat.over(scene)
    return scene


def weave(rng: Generator) -> np.ndarray:
    """Grey, 256 x 256: a twill plaid, which a few Kronecker terms describe well."""
    shades = np.repeat(rng.uniform(70, 215, 16), 2)
    threads = np.concatenate([shades, shades[::-1]])
    row, column = np.indices((64, 64))
    warp_on_top = (row + column) % 4 < 2
    warp = np.tile([0.8, 1.05, 1.05, 0.8], (4, 1))
    cloth = np.kron(warp_on_top * threads[column], warp)
    cloth += np.kron(~warp_on_top * threads[row] * 0.8, warp.T)
    return cloth * np.linspace(1.1, 0.85, 256)


def page(rng: Generator) -> np.ndarray:
    """Grey, 320 x 200: print of several sizes and a bar chart, on unevenly lit paper."""
    sheet = Sheet(320, 200)
    sheet.text(INK, 26, (160, 24), "Tide tables")
    for index, size in enumerate((15, 12, 10, 8)):
        sheet.text(INK, size, (160, 56 + 18 * index), "High water at 06:42, low water at 12:58")
    for hour in range(24):
        height = 30 + 22 * np.cos((hour - 6.7) / 2) + rng.uniform(-2, 2)
        sheet.box((110, 110, 110), 18 + 12 * hour, 186 - height, 8, height)
    sheet.line(INK, 1, (12, 186), (308, 186))
    y, x = np.mgrid[:200, :320]
    return sheet.over(np.full((200, 320, 3), 225.0)).mean(axis=2) * (1 - np.hypot(x, y) / 1500)


def main(folder: Path) -> None:
    for seed, (draw, sigma) in enumerate(((harbour, 20), (weave, 25), (page, 15))):
        rng = default_rng(seed)
        clean = np.rint(draw(rng)).clip(0, 255)
        noisy = np.rint(clean + sigma * rng.standard_normal(clean.shape)).clip(0, 255)
        for suffix, pixels in ((".clean.png", clean), (".png", noisy)):
            Image.fromarray(pixels.astype(np.uint8)).save(folder / (draw.__name__ + suffix))


if __name__ == "__main__":
    main(Path(sys.argv[1]) if len(sys.argv) > 1 else Path(__file__).parent)
