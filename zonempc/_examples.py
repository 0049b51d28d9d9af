"""The ready-to-run configurations."""

import shutil
from pathlib import Path


def _directory() -> Path:
    package = Path(__file__).parent
    in_wheel = package / "_config"
    return in_wheel if in_wheel.is_dir() else package.parent / "config"


def example_path(name: str) -> Path:
    examples = {path.stem: path for path in _directory().glob("*.toml")}
    if name not in examples:
        raise ValueError(f"there is no example {name!r}; choose from {', '.join(sorted(examples))}")
    return examples[name]


def copy_example(name: str, directory: Path) -> list[Path]:
    """Copy NAME.toml and its companions, NAME.*, unless that would overwrite a file.

    The example's study, studies/NAME.toml, becomes study.toml.
    """
    sources = sorted(example_path(name).parent.glob(f"{name}.*"))
    targets = [directory / source.name for source in sources]
    if (study := _directory() / "studies" / f"{name}.toml").is_file():
        sources.append(study)
        targets.append(directory / "study.toml")
    for target in targets:
        if target.exists():
            raise ValueError(f"{target} already exists; remove it or choose another directory")
    if directory.is_file():
        raise ValueError(f"{directory} is a file; give a directory")
    directory.mkdir(parents=True, exist_ok=True)
    for source, target in zip(sources, targets, strict=True):
        shutil.copyfile(source, target)
    return targets
