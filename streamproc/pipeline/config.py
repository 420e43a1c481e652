"""A pipeline from a TOML file. Paths in it are relative to the file."""

import os
import tomllib
from dataclasses import fields
from pathlib import Path
from typing import Any

from streamproc import checks
from streamproc.errors import InputError
from streamproc.files import PathLike
from streamproc.io.sources.origins import origin_of
from streamproc.io.sources.paths import STDIN
from streamproc.options.reading import ReadOptions
from streamproc.pipeline.job import Job

VERSION = 1


def load_config(path: PathLike, inputs: list[str] | None = None) -> Job:
    """The job that a config describes. `inputs` replace its own; last stages print."""
    try:
        config = tomllib.loads(
            Path(path).read_bytes().decode("utf-8-sig"), parse_float=checks.Written
        )
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    except UnicodeError:
        raise InputError(f"{path} is not UTF-8 text, which TOML requires") from None
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path} is not valid TOML: {error}") from None
    try:
        job = _build(config, Path(path).parent, inputs)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    job.other_inputs.append(path)
    return job


def _build(config: dict[str, Any], folder: Path, inputs: list[str] | None) -> Job:
    def located(key: str, value: Any) -> list[str]:
        names = value if isinstance(value, list) else [value]
        if not all(isinstance(name, str) for name in names):
            raise InputError(f"{key} must be a path or a list of paths, not {value!r}")
        return [str(folder / os.path.expanduser(n)) if origin_of(n).is_path else n for n in names]

    checks.keys("the top level", config, ["version", "input", "stage"])
    if checks.integer("version", config.get("version", VERSION)) > VERSION:
        raise InputError(f"this streamproc reads configs up to version {VERSION}; upgrade it")
    options, stages = config.get("input", {}), config.get("stage")
    if not isinstance(options, dict):
        raise InputError("input must be a table: [input]")
    if not (isinstance(stages, list) and stages and all(isinstance(s, dict) for s in stages)):
        raise InputError("it needs one or more [[stage]] tables")
    checks.keys(
        "[input]", options, ["path", "from", *(field.name for field in fields(ReadOptions))]
    )
    paths = located("path", options.pop("path", []))
    if not (inputs or paths):
        raise InputError("[input] needs a path, or the command an INPUT")
    if "record" in options:
        options["record"] = located("record", options["record"])[0]
    job = Job(inputs or paths, **options)
    feeding, printing = [stage.get("input") for stage in stages], 0
    for place, stage in enumerate(stages, 1):
        try:
            if "operator" not in stage:
                near = checks.suggestion("operator", stage).replace("did you mean", "it has")
                raise InputError(f"it needs the key 'operator'{near}")
            final = stage.get("name", stage["operator"]) not in feeding
            stage["output"] = located("output", stage.get("output", [STDIN] if final else []))
            printing += stage["output"].count(STDIN)
            if printing > 1:
                raise InputError("an earlier stage prints already; give this one an output file")
            for key in "template", "kalibr":
                if isinstance(stage.get(key), str):
                    stage[key] = located(key, stage[key])[0]
            if isinstance(mask := stage.get("mask"), str) and (folder / mask).is_file():
                stage["mask"] = mask if os.path.isfile(mask) else str(folder / mask)
            job.add(**stage)
        except InputError as error:
            raise InputError(f"stage {place}: {error}") from None
    return job
