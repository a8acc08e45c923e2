import os
from contextlib import chdir
from pathlib import Path

import numpy as np
import pytest

from kopa_cli.batch import planning
from kopa_cli.batch.jobs import Destination, Job, Settings
from kopa_cli.batch.pipeline import run_job
from kopa_cli.batch.planning import plan
from tests.commandline import denoise, files_under, json_lines, kopa, load, noisy, save


def planned(*inputs, folder=None, **settings):
    """Each input's output, or its error."""
    destination = Destination(folder=folder and Path(folder))
    steps = plan([Path(p) for p in inputs], destination, Settings(**settings), recursive=True)
    return {
        str(step.source): str(step.output) if isinstance(step, Job) else step.report.get("error")
        for step in steps
    }


@pytest.mark.parametrize(
    ("name", "output"),
    [
        ("PHOTO.JPG", "PHOTO.denoised.JPG"),
        ("é [1] .v2.png", "é [1] .v2.denoised.png"),
        ("scan", "scan.denoised.png"),
        ("scan.001", "scan.001.denoised.png"),
    ],
)
def test_default_names(name, output):
    save("made.png").rename(name)
    assert planned(name) == {name: output}


@pytest.mark.parametrize("extension", [None, ".png"])
def test_namesakes_share_no_file(extension):
    sources = [str(save(name)) for name in ("a.jpg", "a.png", "A.png", "a.jpg.png", "b.png")]
    outputs = planned(*sources, extension=extension)
    files = [str(f).lower() for o in outputs.values() for f in Settings().files_of(Path(o))]
    assert len(set(files)) == 3 * len(sources)
    assert outputs["a.png"] == "a.png.denoised.png"
    assert outputs["b.png"] == "b.denoised.png"


def test_a_name_once_given_is_kept_as_the_folder_grows():
    denoise(save("a.png"))
    save("a.jpg")
    result = denoise("-r", ".", "--skip-existing", "--format", "png", "--json")
    jpeg, png = json_lines(result.stdout)
    assert (png["output"], "skipped" in png) == ("a.denoised.png", True)
    assert (jpeg["output"], "skipped" in jpeg) == ("a.jpg.denoised.png", False)
    assert planned("a.jpg", extension=".png", overwrite=True) == {"a.jpg": "a.jpg.denoised.png"}


def test_namesakes_planned_by_two_runs_at_once_share_no_file():
    settings = Settings(heatmap=False)
    jobs = [plan([save(name)], Destination(), settings)[0] for name in ("a.png", "a.jpg")]
    outputs = [run_job(job, settings, 1, lambda _: None).report["output"] for job in jobs]
    assert outputs == ["a.denoised.png", "a.jpg.denoised.jpg"]
    assert len(files_under()) == 6


@pytest.mark.parametrize(
    ("inputs", "outputs"),
    [
        (["in"], ["x/a", "y/a", "y/z/b"]),
        (["in/y"], ["a", "z/b"]),
        (["in/x", "in/y"], ["x/a", "y/a", "y/z/b"]),
        (["in/x/a.png", "in/y/z/../a.png"], ["x/a", "y/a"]),
        (["in/y/z/b.png"], ["b"]),
        (["in/x", "in/x/a.png", "in/y/../x/a.png"], ["a"]),
    ],
)
def test_the_output_folder_mirrors_the_tree(inputs, outputs):
    for name in ("in/x/a.png", "in/y/a.png", "in/y/z/b.png"):
        save(name)
    found = planned(*inputs, folder="out")
    assert list(found.values()) == [f"out/{name}.denoised.png" for name in outputs]


def test_a_walk_takes_only_the_users_images():
    kopa("denoise", save("in/a.png"))
    kopa("denoise", "in/a.png", "-o", "in/chosen.png")
    save("in/.thumbnails/a.png")
    save("in/b.png").rename("in/nameless")
    Path("in/notes.txt").write_text("not an image")
    Path("in/cut.jpg").write_bytes(b"")
    os.mkfifo("in/pipe.png")
    found = planned("in", overwrite=True)
    assert list(found) == ["in/a.png", "in/cut.jpg", "in/nameless"]
    assert "empty" in found["in/cut.jpg"]


def test_a_walk_follows_links_and_survives_loops():
    for name in ("in/real/a.png", "elsewhere/b.png", "private/c.png"):
        save(name)
    links = {"real/loop": "..", "up": "..", "alias": "real", "far": "../elsewhere", "self": "self"}
    for link, target in links.items():
        Path("in", link).symlink_to(target)
    assert list(planned("in")) == ["in/real/a.png", "in/far/b.png"]


@pytest.mark.parametrize("existing", ["a.denoised.png", "a.denoised.report.json"])
def test_an_existing_file_is_refused_unless_overwritten(existing):
    save("a.png")
    Path(existing).write_text("precious")
    result = denoise("a.png")
    assert result.exit_code == 1
    assert "--overwrite" in result.stderr
    assert Path(existing).read_text() == "precious"
    assert denoise("a.png", "--overwrite").exit_code == 0
    assert Path(existing).read_bytes() != b"precious"


@pytest.mark.parametrize("flag", ["--overwrite", "--skip-existing"])
@pytest.mark.parametrize("output", ["a.png", "./link.png"])
def test_an_input_is_never_its_own_output(output, flag):
    Path("link.png").symlink_to(save("a.png"))
    result = denoise("a.png", "-o", output, flag)
    assert result.exit_code == 1
    assert "also an input" in result.stderr
    assert np.array_equal(load("a.png"), noisy())


def test_the_reference_is_never_overwritten():
    result = denoise(save("a.png"), "--reference", save("b.png"), "-o", "b.png", "--overwrite")
    assert "also an input" in result.stderr
    assert np.array_equal(load("b.png"), noisy())


def test_a_bug_in_one_files_reader_does_not_stop_the_plan(monkeypatch):
    def fragile(source, limit, real=planning.open_image):
        return {}["b"] if source.name == "b.png" else real(source, limit)

    monkeypatch.setattr(planning, "open_image", fragile)
    found = planned(save("b.png"), save("c.png"))
    assert "unexpected KeyError" in found["b.png"]
    assert found["c.png"] == "c.denoised.png"


def test_a_shell_glob_can_resume():
    kopa("denoise", save("a.png"))
    save("b.png")
    assert kopa("denoise", *sorted(Path().glob("*.png")), "--skip-existing").exit_code == 0
    assert len(files_under()) == 8


def test_resuming_does_not_mistake_another_inputs_output_for_its_own():
    denoise(save("x/a.png"), "-o", "out")
    result = denoise(save("y/a.png"), "-o", "out", "--skip-existing")
    assert result.exit_code == 1
    assert "made from x/a.png" in result.stderr


def test_resuming_from_another_folder():
    save("a.png")
    save("inner/a.png")
    with chdir("inner"):
        denoise("a.png")
    result = denoise("-r", ".", "--skip-existing")
    assert result.exit_code == 0
    assert "1 denoised, 1 skipped" in result.stdout


def test_resuming_completes_a_set_whose_image_is_missing():
    denoise(save("a.png"))
    Path("a.denoised.png").unlink()
    assert denoise("a.png", "--skip-existing").exit_code == 0
    assert load("a.denoised.png").shape == (48, 48)
