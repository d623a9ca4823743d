"""The README as PyPI shows it. `setup.py` reads this file, so it may import the standard library alone.

The README links to other files of the checkout by their paths. PyPI has none of those files, so there each link must
lead to the public repository.
"""

import re

# A picture may stand inside a link, so the text may hold one more pair of brackets.
LINK = re.compile(r"(?P<picture>!?)\[(?P<text>(?:[^\[\]]|\[[^\[\]]*\])*)\]\((?P<target>[^)\s]+)\)")
CODE_BLOCK = re.compile(r"(^```.*?^```)", re.MULTILINE | re.DOTALL)


def for_pypi(readme: str, repository: str = "", revision: str = "HEAD") -> str:
    """Return the README with each link to a file pointed at that file in `repository`, a web address on GitHub.

    With no repository there is nothing to point at. Each such link then names its file, which the sdist holds.
    """

    def rewrite(link: re.Match[str]) -> str:
        picture, text, target = link["picture"], LINK.sub(rewrite, link["text"]), link["target"]
        if re.match(r"#|[a-z]+:", target):
            return f"{picture}[{text}]({target})"
        if not repository:
            return f"{text} (`{target.partition('#')[0]}`)"
        return f"{picture}[{text}]({repository.rstrip('/')}/{'raw' if picture else 'blob'}/{revision}/{target})"

    parts = CODE_BLOCK.split(readme)
    return "".join(part if part.startswith("```") else LINK.sub(rewrite, part) for part in parts)
