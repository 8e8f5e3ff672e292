"""Write docs/settings.md from configs/. A key's comment, beside it or above it, is its description."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import takewhile
from pathlib import Path

import yaml

ROOT = Path(__file__).parents[1]
PAGE = ROOT / "docs" / "settings.md"
_INTRODUCTION = """\
# Settings

`make settings` writes this page from the comments in `configs/`; change those, not the page.

Set a value with `KEY=VALUE`, and choose one of a group's options with `GROUP=NAME`. In `sweep` and `tune`
either may be a list, such as `psr.grid=16,32`. `--show-config` prints the values that a command would use.
"""
# Every database takes these, so no file lists them.
_COHORT_KEYS = {
    "data.max_people": "keep the first this many people, in the database's order, whom the protocol can use",
    "data.records": "a file with the records to use, one a line, as split.json names them",
}


@dataclass(frozen=True)
class Setting:
    key: str
    default: str
    description: str


class ConfigFile:
    def __init__(self, path: Path, group: str) -> None:
        self.name, self._text = path.stem, path.read_text(encoding="utf-8")
        self._lines = self._text.splitlines()
        opening = list(takewhile(lambda line: line.startswith("#"), self._lines))
        self._first_line = len(opening)
        self.summary = _words(line for line in opening if "@package" not in line)
        package = re.search(r"@package (\S+)", "\n".join(opening))
        prefix = package[1] if package else group
        self.settings = list(
            self._walk(yaml.compose(self._text), "" if prefix == "_global_" else f"{prefix}.")
        )
        self.defaults = (yaml.safe_load(self._text) or {}).get("defaults", [])

    @property
    def builds_on(self) -> list[str]:
        words = [
            each if isinstance(each, str) else "{}={}".format(*next(iter(each.items())))
            for each in self.defaults
        ]
        return [re.sub(r"^(override )?/|@[^=]*", "", word) for word in words if word != "_self_"]

    def _walk(self, node: yaml.MappingNode | None, prefix: str) -> Iterator[Setting]:
        for key, value in node.value if node else ():
            if key.value == "defaults" or key.value.startswith("_"):
                continue
            if isinstance(value, yaml.MappingNode) and not value.flow_style:
                yield from self._walk(value, f"{prefix}{key.value}.")
                continue
            written = " ".join(self._text[value.start_mark.index : value.end_mark.index].split())
            yield Setting(prefix + key.value, written, self._comment(key, value))

    def _comment(self, key: yaml.Node, value: yaml.Node) -> str:
        line = key.start_mark.line
        beside = self._lines[line][value.end_mark.column :] if value.end_mark.line == line else ""
        above = takewhile(
            lambda each: each.lstrip().startswith("#"), self._lines[self._first_line : line][::-1]
        )
        return _words([beside]) or _words(list(above)[::-1])


def reference(configs: Path = ROOT / "configs") -> str:
    main = ConfigFile(configs / "config.yaml", "_global_")
    chosen = {group: name for each in main.defaults if isinstance(each, dict) for group, name in each.items()}
    folders = {
        path.name: path for path in sorted(configs.iterdir()) if path.is_dir() and path.name != "hydra"
    }
    groups = {
        group: [ConfigFile(path, group) for path in sorted(folders[group].glob("*.yaml"))]
        for group in dict.fromkeys([*(group for group in chosen if group in folders), *folders])
    }
    general = [[_code(each.key), _code(each.default), _described(each, main, [])] for each in main.settings]
    parts = [_INTRODUCTION, "## General\n", _table(["Setting", "Default", "Meaning"], general)]
    for group, files in groups.items():
        parts += [f"## {group}\n", _options(group, files, chosen.get(group))]
        if group != "experiment" and any(file.settings for file in files):
            parts.append(_settings(group, files, main))
    return "\n".join(parts)


def _options(group: str, files: Sequence[ConfigFile], default: str | None) -> str:
    rows = []
    for file in files:
        if not file.summary:
            raise SystemExit(f"configs/{group}/{file.name}.yaml needs a comment on its first line")
        values = file.settings if group == "experiment" or file.builds_on else []
        words = [f"{each.key.removeprefix('hydra.sweeper.params.')}={each.default}" for each in values]
        made_of = ", ".join(map(_code, file.builds_on + words))
        name = _code(file.name) + (" (default)" if file.name == default != "default" else "")
        rows.append([name, file.summary + (f"<br>{made_of}" if made_of else "")])
    return _table([_code(f"{group}="), "What it is"], rows)


def _settings(group: str, files: Sequence[ConfigFile], main: ConfigFile) -> str:
    options: dict[tuple[str, str, str], list[str]] = {}
    for file in files:
        for each in file.settings:
            # A value that only replaces an inherited one stands in the table of options.
            if each.description or not file.builds_on:
                meaning = _described(each, file, [main, *files])
                options.setdefault((each.key, each.default, meaning), []).append(file.name)
    if group == "data":
        for key, meaning in _COHORT_KEYS.items():
            options[key, "null", meaning] = [file.name for file in files]
    rows = [
        ["all" if len(names) == len(files) else ", ".join(names), _code(key), _code(default), meaning]
        for (key, default, meaning), names in options.items()
    ]
    return _table(["In", "Setting", "Default", "Meaning"], sorted(rows, key=lambda row: row[0] != "all"))


def _described(setting: Setting, file: ConfigFile, others: Sequence[ConfigFile]) -> str:
    """A key without a comment takes that of the same key in the file that is most like its own."""
    keys = {each.key for each in file.settings}
    for source in [
        file,
        *sorted(others, key=lambda other: -sum(each.key in keys for each in other.settings)),
    ]:
        for each in source.settings:
            if each.key == setting.key and each.description:
                return each.description
    raise SystemExit(f"{setting.key}={setting.default} needs a comment in configs/")


def _words(comments: Sequence[str] | Iterator[str]) -> str:
    return " ".join(word for comment in comments for word in comment.partition("#")[2].split())


def _code(text: str) -> str:
    return f"`{text}`"


def _table(header: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    lines = [" | ".join(cell.replace("|", r"\|") for cell in row) for row in [header, *rows]]
    lines.insert(1, " | ".join(["---"] * len(header)))
    return "".join(f"| {line} |\n" for line in lines)


if __name__ == "__main__":
    PAGE.write_text(reference(), encoding="utf-8")
