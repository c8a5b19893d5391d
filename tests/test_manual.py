"""The manual's examples run, its API reference is complete, and its links lead somewhere."""

import inspect
import re
import shutil
import tomllib
from pathlib import Path

import pytest
from mmdet.registry import DATASETS, MODELS
from PIL import Image

import mmkmax.apis
from mmkmax.apis import KMaXInferencer, load_config, train_model
from mmkmax.datasets.scenes import write_scenes
from mmkmax.inference.input_spec import InputSpec
from mmkmax.weights.published import PUBLISHED
from tests.support import ROOT, SIZE, run

PAGES = {path.stem: path for path in (ROOT / "README.md", *sorted(ROOT.glob("docs/*.md")))}
# These pages' examples are parts of configs, so they are trained with. The others' are programs.
CONFIG_PAGES = "architecture", "comparing", "training"


def text_of(page):
    return PAGES[page].read_text(encoding="utf-8")


def examples(text, language="python"):
    return re.findall(rf"^```{language}\n(.*?)^```", text, re.DOTALL | re.MULTILINE)


def sections(page):
    _, *parts = re.split(r"^##+ (.*)\n", text_of(page), flags=re.MULTILINE)
    return dict(zip(parts[::2], parts[1::2]))


def trained_a_step(project, *parts):
    """Each part goes in a file that inherits from the last, as a user would write it."""
    config = project.config
    for number, part in enumerate(parts):
        base, config = config, Path(f"part_{number}.py").absolute()
        config.write_text(f"_base_ = {str(base)!r}\n{part}")
    cfg = load_config(config, {"train_cfg.max_iters": 1})
    last = train_model(cfg, "run")
    assert last.name == "iter_1.pth"
    return cfg, last


@pytest.mark.parametrize(
    "page", [page for page in PAGES if page not in CONFIG_PAGES and examples(text_of(page))]
)
def test_a_pages_programs_run(page, project, checkpoint, saved, capsys):
    Path("mine.py").write_text(f"_base_ = {str(project.config)!r}")
    Image.open(project.data.images / "0000.png").save("photo.jpg")
    shutil.copytree(saved, "my-model")
    if "predicted/" in "".join(examples(text_of(page))):
        _, images, _ = write_scenes(Path("data"), "val", 1, seed=0, size=SIZE)
        assert run("predict", project.config, checkpoint, images, "--out-dir", "predicted") == 0

    def own_model(published):
        assert published[1] in PUBLISHED
        return "config, checkpoint"

    names = dict(config=str(project.config), checkpoint=str(checkpoint))
    for example in examples(text_of(page)):
        example = re.sub(r'"([\w-]+)", "pretrained"', own_model, example)
        example = re.sub(r'(max_iters": )\d+', r"\g<1>1", example)
        capsys.readouterr()
        exec(compile(example, page, "exec"), names)
        assert "print(" not in example or capsys.readouterr().out


def added(kind):
    return examples(sections("architecture")[f"Adding a {kind}"])


def test_the_added_transform_and_dataset_train(project, tmp_path, monkeypatch):
    (transform, with_transform), (dataset, with_dataset) = added("transform"), added("dataset")
    Path("corner.py").write_text(transform)
    monkeypatch.syspath_prepend(tmp_path)
    exec(dataset, {})
    cfg, _ = trained_a_step(project, with_transform, with_dataset, "input = dict(size=(33, 65))")
    built = DATASETS.build(cfg.train_dataloader.dataset)
    assert len(built) == 3 and built[0]["inputs"].shape == (3, 33, 65)
    assert built[0]["data_samples"].gt_segments.ids.shape == (33, 65)


def test_the_added_backbone_layer_and_loss_train(project, tmp_path, monkeypatch):
    (backbone,), (layer, with_layer), (loss, with_loss) = map(added, ("backbone", "layer", "loss"))
    Path("pooled.py").write_text(layer)
    monkeypatch.syspath_prepend(tmp_path)
    exec(loss, {})
    cfg, _ = trained_a_step(project, backbone, with_layer, with_loss)
    assert cfg.model.backbone.type == "mmpretrain.MobileNetV3"
    assert cfg.model.head.cluster_decoder.layer.type == "PooledLayer"
    assert cfg.model.head.criterion.loss_cls.type == "PlainClassLoss"


@pytest.fixture
def with_head():
    """The manual's line that names its head, which is then registered."""
    head, line = added("head")
    if "PixelHead" not in MODELS:
        exec(head, {})
    return line


def test_the_added_head_trains_and_predicts_in_tiles(project, with_head):
    cfg, last = trained_a_step(project, with_head)
    unsure = {f"model.merger.{name}_threshold": 0.01 for name in ("pixel", "overlap")}
    inferencer, tiles = KMaXInferencer(load_config(cfg, unsure | dict(zoom=2)), last), []
    inferencer.model.head.classifier.register_forward_hook(lambda *call: tiles.append(call))
    (result,) = inferencer(project.data.images / "0000.png")["predictions"]
    assert len(tiles) == 9
    assert result["segment_ids"].shape == SIZE and result["segments"]


def test_the_added_head_is_a_base_for_new_config(with_head):
    Path("base.py").write_text(f"_base_ = 'mmkmax::small/kmax-deeplab_small.py'\n{with_head}")
    write_scenes(Path("data"), "train", 2, seed=0, size=SIZE)
    assert run("new-config", "--base", "base.py", "--data", "data", "--out", "mine.py") == 0
    assert train_model(load_config("mine.py", {"train_cfg.max_iters": 1}), "run").is_file()


def test_the_further_set_is_validated_on(project):
    streets, validation = examples(text_of("comparing"))
    Path("streets.py").write_text(streets)
    Path("map.json").write_text('{"sand": "road"}')
    for folder, mode in dict(images="RGB", labels="L").items():
        Path("streets", folder).mkdir(parents=True)
        Image.new(mode, SIZE).save(f"streets/{folder}/a.png")
    trained_a_step(project, validation)
    best = sorted(path.name for path in Path("run").glob("best_*"))
    assert best == ["best_PQ_iter_1.pth", "best_streets_mIoU_iter_1.pth"]


def test_a_run_is_written_for_tensorboard(project):
    pytest.importorskip("tensorboard")
    trained_a_step(project, *examples(text_of("training")))
    assert list(Path("run").rglob("events.out.tfevents.*"))


def test_the_generated_config_loads():
    Path("mine.py").write_text(examples(text_of("configs"), "py")[0])
    spec = InputSpec.of(load_config("mine.py"))
    assert (spec.size, spec.zoom) == ((193, 193), 1.49)


def test_the_config_for_mmdetections_users_trains():
    Path("mine.py").write_text(*examples(sections("configs")["Coming from MMDetection"], "py"))
    for split in ("train", "val"):
        write_scenes(Path("data"), split, 2, seed=0, size=SIZE)
    train_model(load_config("mine.py", {"train_cfg.max_iters": 2}), "run")
    assert Path("run/best_PQ_iter_2.pth").is_file()
    assert "val_loss" in next(Path("run").rglob("scalars.json")).read_text()


@pytest.mark.parametrize("name", mmkmax.apis.__all__)
def test_the_reference_has_each_public_name_with_its_parameters(name):
    section = (sections("configs") | sections("api"))[name]
    (shown,) = examples(section, "text")
    parameters = inspect.signature(getattr(mmkmax.apis, name)).parameters
    bare = inspect.Signature([one.replace(annotation=one.empty) for one in parameters.values()])
    assert " ".join(shown.split()) == f"{name}{bare}".replace("'", '"')
    described = section + text_of("api").partition("\n## ")[0]
    assert [one for one in parameters if f"`{one}`" not in described] == []


@pytest.mark.parametrize("page", PAGES)
def test_links_lead_to_files_and_headings(page):
    for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", text_of(page)):
        target = PAGES[page].parent / file if file else PAGES[page]
        assert target.exists()
        if anchor:
            slugs = (re.sub(r"[^\w -]", "", one.lower()) for one in sections(target.stem))
            assert anchor in [slug.replace(" ", "-") for slug in slugs]


def test_the_pages_that_the_source_mentions_exist():
    folders = "mmkmax", "benchmarks", "configs", "tests", "examples"
    sources = (path for folder in folders for path in (ROOT / folder).rglob("*.py"))
    text = "".join(path.read_text(encoding="utf-8") for path in sources)
    assert set(re.findall(r"docs/(\w+)\.md", text)) - set(PAGES) == set()


def test_the_readme_links_to_every_page():
    assert set(re.findall(r"\]\(docs/(\w+)\.md", text_of("README"))) == set(PAGES) - {"README"}


def test_the_table_of_layers_is_the_one_that_is_enforced():
    settings = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))
    layers = settings["tool"]["importlinter"]["contracts"][0]["layers"]
    cells = re.findall(r"^\| (`.*?) \|", sections("architecture")["The layers"], re.MULTILINE)
    shown = [set(re.findall(r"\w+", cell)) for cell in cells]
    assert shown == [set(row.split(" | ")) for row in layers if not row.startswith("_")]
