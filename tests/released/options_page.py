"""Read docs/options.md, which tests/packaging holds to the declarations that the stages validate their input with."""

import re
from collections import defaultdict

GROUPS = {"linear map": "linear_map", "stellar mass function": "smf"}


def group_of(heading):
    """The ini section that a heading names. The statistics may share one heading, or each have its own."""
    if section := re.fullmatch(r"\[(\w+)\]", heading):
        return section[1]
    return next((group for words, group in GROUPS.items() if words in heading), "statistic")


def documented_options(page):
    """{group: {name: [(type, default, choices), ...]}}. The values file's parameters are in the group `values`."""
    found = defaultdict(lambda: defaultdict(list))
    for line in page.splitlines():
        if line.startswith("## "):
            group = group_of(line[3:])
        if not line.startswith("| `"):
            continue
        cells = [cell.strip() for cell in re.split(r"(?<!\\)\|", line)[1:-1]]
        if len(cells) == 3:
            for name in re.findall(r"`(\w+)`", cells[0]):
                found["values"][name].append(("real", cells[1].strip("`"), []))
        elif len(cells) == 4:
            name, kind, default, meaning = cells
            choices = re.findall(r"`(\w+)`", meaning.partition("Choices:")[2])
            found[group][name.strip("`")].append((kind, default.strip("`"), choices))
    return found
